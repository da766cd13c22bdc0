"""A hydro reservoir with thermal backup (Khojaste et al., section 2.4)."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from pydantic import model_validator

from tailrace import (
    Context,
    CyclicMdp,
    Floats,
    Integers,
    Quantity,
    RegimeInputs,
    RegimeProcess,
    Scale,
    Step,
    StudyError,
    System,
    setting,
)
from tailrace_plugins.systems.reservoir.water_values import water_values


class Reservoir(System[RegimeProcess, CyclicMdp]):
    """A single reservoir and thermal plant that serve a constant load, as a cyclic MDP.

    Inflow is given as the power that it could generate. Water is discretised into blocks of block_mw for one step, and
    inflow is rounded to the nearest block. The release is chosen knowing the inflow's regime, but not its value.
    Thermal capacity is the load less the base release, so load is shed when there is too little water for the base
    release.
    """

    name = "reservoir"

    block_mw: float = setting(
        100.0, description="The power that one block of water generates for one step", unit="MW", gt=0
    )
    storage_blocks: int = setting(50, description="Storage capacity", unit="blocks", ge=1, le=1_000_000)
    base_blocks: int = setting(
        5, description="The base release per step, which thermal plant cannot replace", unit="blocks", ge=0
    )
    extra_blocks: int = setting(
        9, description="Maximum release per step above the base release", unit="blocks", ge=1, le=1_000_000
    )
    initial_blocks: int | None = setting(
        None, description="Storage at the start of a simulation. By default, half full", unit="blocks", ge=0
    )
    load_mw: float = setting(1400.0, description="The constant load", unit="MW", gt=0)
    fuel_cost: float = setting(50.0, description="Cost of thermal generation", unit="per MWh", ge=0)
    curtailment_cost: float = setting(
        1000.0, description="Cost of unserved energy (value of lost load)", unit="per MWh", ge=0
    )
    cost_unit: str = setting("$", description="The unit of costs")

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if (self.initial_blocks or 0) > self.storage_blocks:
            raise ValueError(f"initial_blocks is {self.initial_blocks}, and the reservoir holds {self.storage_blocks}.")
        if (max_release_mw := self.block_mw * (self.base_blocks + self.extra_blocks)) > self.load_mw * (1 + 1e-12):
            raise ValueError(f"the maximum release, {max_release_mw:g} MW, exceeds the load of {self.load_mw:g} MW.")
        return self

    def build(self, process: RegimeProcess, context: Context) -> CyclicMdp:
        hours = process.timescale.step_hours
        if hours is None:
            raise StudyError("the input does not say how long a step is, so power cannot be turned into energy.")
        process = process.to("MW")
        block_mwh, negative_below_mw = self.block_mw * hours, -self.block_mw / 2
        context.note(
            "negative inflows among the model's outcomes, taken as zero",
            int((process.values < negative_below_mw).sum()),
        )
        if (history := process.history()) and history.record:
            negative = (np.asarray(RegimeInputs.of(history).value) < negative_below_mw) & history.record.observed
            context.note("negative inflows in history, taken as zero", int(negative.sum()))

        def step(period: Integers, stored: Integers, extra: Integers, inflow_mw: Floats) -> Step:
            available = stored + np.maximum(np.rint(inflow_mw / self.block_mw), 0)
            released = np.minimum(available, self.base_blocks + extra)
            kept = np.minimum(available - released, self.storage_blocks)
            thermal_mwh = hours * self.load_mw - block_mwh * np.maximum(released, self.base_blocks)
            curtailed_mwh = block_mwh * np.maximum(self.base_blocks - available, 0)
            energies_mwh = {
                "curtailed_energy": curtailed_mwh,
                "thermal_energy": thermal_mwh,
                "hydro_energy": block_mwh * released,
                "spilled_energy": block_mwh * (available - released - kept),
                "storage": block_mwh * kept,
            }
            cost = self.fuel_cost * thermal_mwh + self.curtailment_cost * curtailed_mwh
            return Step(kept, cost, {name: energy / 1000 for name, energy in energies_mwh.items()})

        mdp = CyclicMdp(
            process,
            states=self.storage_blocks + 1,
            actions=range(self.extra_blocks + 1),
            step=step,
            quantities={
                "curtailed_energy": Quantity("GWh", "Unserved energy", "shortfall", verb="curtails"),
                "thermal_energy": Quantity("GWh", "Thermal energy generated"),
                "hydro_energy": Quantity("GWh", "Hydro energy generated"),
                "spilled_energy": Quantity("GWh", "Water spilled"),
                "storage": Quantity("GWh", "Water stored at the end of a step", "level"),
            },
            cost_unit=self.cost_unit,
            initial_state=self.storage_blocks // 2 if self.initial_blocks is None else self.initial_blocks,
            state_scale=Scale("storage", block_mwh * np.arange(self.storage_blocks + 1) / 1000, "GWh"),
            action_scale=Scale(
                "planned thermal output",
                self.load_mw - self.block_mw * (self.base_blocks + np.arange(self.extra_blocks + 1)),
                "MW",
            ),
        )
        return replace(mdp, interpret=partial(water_values, mdp, self.block_mw, self.base_blocks))
