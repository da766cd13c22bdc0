"""Gas plants that back up wind (Khojaste et al., section 2.3)."""

from typing import Self

import numpy as np
from pydantic import model_validator

from tailrace import (
    Context,
    CyclicMdp,
    Floats,
    Integers,
    Quantity,
    RegimeProcess,
    Scale,
    Step,
    StudyError,
    System,
    setting,
)


class ThermalBackup(System[RegimeProcess, CyclicMdp]):
    """A ramp-limited fleet of identical thermal units that follows net demand, as a cyclic MDP.

    The state is the number of units running, and output is the base plus their capacity. Demand above that is shed, and
    reported as curtailment. The ramp is chosen knowing the regime of net demand, and takes effect in the next step.
    """

    name = "thermal-backup"

    base_gw: float = setting(6.0, description="Output with no unit running", unit="GW", ge=0)
    unit_gw: float = setting(1.5, description="Output of each unit", unit="GW", gt=0)
    units: int = setting(13, description="Number of units", ge=0, le=100_000)
    ramp_up: int = setting(1, description="Maximum number of units started in one step", ge=1, le=100_000)
    ramp_down: int = setting(1, description="Maximum number of units stopped in one step", ge=1, le=100_000)
    initial_units: int | None = setting(
        None, description="Units running at the start of a simulation. By default, all", ge=0
    )
    fuel_cost: float = setting(0.1, description="Cost of generation, including the base output", unit="per GWh", ge=0)
    curtailment_cost: float = setting(
        3.0, description="Cost of unserved energy (value of lost load)", unit="per GWh", ge=0
    )
    cost_unit: str = setting("cost units", description="The unit of costs")

    @model_validator(mode="after")
    def _starts_within_the_fleet(self) -> Self:
        if (self.initial_units or 0) > self.units:
            raise ValueError(f"initial_units is {self.initial_units}, and there are only {self.units} units.")
        return self

    def build(self, process: RegimeProcess, context: Context) -> CyclicMdp:
        hours = process.timescale.step_hours
        if hours is None:
            raise StudyError("the input does not say how long a step is, so power cannot be turned into energy.")

        def step(period: Integers, running: Integers, ramp: Integers, net_demand_gw: Floats) -> Step:
            output_gw = self.base_gw + self.unit_gw * running
            thermal_gwh = hours * output_gw
            curtailed_gwh = hours * np.maximum(net_demand_gw - output_gw, 0)
            return Step(
                next_state=np.clip(running + ramp, 0, self.units),
                cost=self.fuel_cost * thermal_gwh + self.curtailment_cost * curtailed_gwh,
                quantities={"curtailed_energy": curtailed_gwh, "thermal_energy": thermal_gwh},
            )

        # Solvers break ties by taking the first action, so the smallest ramps come first.
        ramps = sorted(range(-self.ramp_down, self.ramp_up + 1), key=abs)
        return CyclicMdp(
            process.to("GW"),
            states=self.units + 1,
            actions=ramps,
            step=step,
            quantities={
                "curtailed_energy": Quantity("GWh", "Unserved energy", "shortfall", verb="curtails"),
                "thermal_energy": Quantity("GWh", "Energy generated"),
            },
            cost_unit=self.cost_unit,
            initial_state=self.units if self.initial_units is None else self.initial_units,
            state_scale=Scale(
                "thermal output", [self.base_gw + self.unit_gw * units for units in range(self.units + 1)], "GW"
            ),
            action_scale=Scale("ramp", [self.unit_gw * ramp for ramp in ramps], "GW"),
        )
