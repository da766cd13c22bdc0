"""A behind-the-meter battery."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from tailrace import (
    Context,
    CyclicMdp,
    Integers,
    JointRegimeProcess,
    Quantity,
    Scale,
    Step,
    StudyError,
    System,
    convert,
    setting,
)


class Battery(System[JointRegimeProcess, CyclicMdp]):
    """A behind-the-meter battery for price arbitrage and peak shaving, as a cyclic MDP.

    The site buys its energy at the market price. Each step's charge or discharge is scheduled knowing the regimes of
    price and load, but not their realised values. Net demand above the grid connection's limit is lost load.
    """

    name = "site-battery"
    gives_way = True

    price: str = setting("price", description="The name of the input's price series, in a unit such as USD/MWh")
    load: str = setting("load", description="The name of the input's load series")
    load_share: float = setting(1.0, description="The site's load as a fraction of that series", ge=0)
    connection_mw: float = setting(description="Capacity of the grid connection", unit="MW", gt=0)
    power_mw: float = setting(description="Maximum rate of change of the stored energy", unit="MW", gt=0)
    hours: float = setting(4.0, description="Storage duration at power_mw. 0 means no battery", unit="h", ge=0)
    rates: int = setting(
        1, description="Number of equally spaced power levels, for each of charging and discharging", ge=1, le=50
    )
    efficiency: float = setting(
        0.88, description="Round-trip efficiency. The whole loss is applied on charging", gt=0, le=1
    )
    lost_load_cost: float = setting(5000.0, description="The value of lost load", unit="per MWh", ge=0)

    @model_validator(mode="after")
    def _can_export(self) -> Self:
        if self.power_mw > self.connection_mw:
            raise ValueError("power_mw exceeds connection_mw, so the battery could not export at full power.")
        return self

    def build(self, process: JointRegimeProcess, context: Context) -> CyclicMdp:
        if (hours := process.timescale.step_hours) is None:
            raise StudyError("the input does not say how long a step is, so power cannot be turned into energy.")
        money, _, energy = process.unit_of(self.price).rpartition("/")
        per_mwh = float(convert(1, "MWh", energy)) if money else 1.0
        if not money:
            context.warn(f"{self.price!r} has no unit such as USD/MWh, so it is taken as a price per MWh")
        site_mw = self.load_share * float(convert(1, process.unit_of(self.load) or "MW", "MW"))
        block_mwh, blocks = hours * self.power_mw / self.rates, self.hours * self.rates / hours
        if abs(blocks - (full := round(blocks))) > 1e-9:
            raise StudyError(f"this must be a multiple of {hours / self.rates:g}, or raise rates.", setting="hours")

        def step(period: Integers, stored: Integers, change: Integers, value: Any) -> Step:
            price = per_mwh * value[self.price]
            drawn_mwh = block_mwh * np.where(change > 0, change / self.efficiency, change)
            needed_mwh = hours * site_mw * value[self.load] + drawn_mwh
            lost_mwh = np.maximum(needed_mwh - hours * self.connection_mw, 0)
            after = np.clip(stored + change, 0, full)
            return Step(
                next_state=after,
                cost=price * (needed_mwh - lost_mwh) + self.lost_load_cost * lost_mwh,
                quantities={
                    "curtailed_energy": lost_mwh,
                    "trading_profit": -price * drawn_mwh,
                    "discharge": np.maximum(-drawn_mwh, 0),
                    "storage": block_mwh * after,
                },
                allowed=after == stored + change,
            )

        # Solvers break ties by taking the first action, so idling comes first.
        changes = sorted(range(-min(self.rates, full), min(self.rates, full) + 1), key=abs)
        return CyclicMdp(
            process,
            states=full + 1,
            actions=changes,
            step=step,
            quantities={
                "curtailed_energy": Quantity("MWh", "Unserved energy", "shortfall", verb="curtails"),
                "trading_profit": Quantity(
                    money, "Arbitrage profit: discharge revenue less charging cost", headline=True, reward=True
                ),
                "discharge": Quantity("MWh", "Energy discharged"),
                "storage": Quantity("MWh", "Stored energy at the end of a step", "level"),
            },
            cost_unit=money,
            state_scale=Scale("stored energy", [block_mwh * level for level in range(full + 1)], "MWh"),
            action_scale=Scale("charging", [block_mwh / hours * change for change in changes], "MW"),
        )
