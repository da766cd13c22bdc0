"""The smallest repowering problem (Mohseni Taheri, sections 4.2.2 and 4.8.8, corrected)."""

from typing import Annotated

from pydantic import Field

from tailrace import Context, Quantity, Stage, StagedLp, StagedProcess, System, setting


class UpgradeOption(System[StagedProcess, StagedLp]):
    """A hydropower plant with a real option to add capacity, an unlimited reservoir and a constant inflow.

    It sells at the input "price". Inflow can be used from the next stage, and new capacity at once. Rewards are present
    values at the first stage.
    """

    name = "upgrade-option"
    default_solver = "extensive-form"

    initial_storage: float = setting(5.0, description="The energy initially in the reservoir", unit="MWh", ge=0)
    inflow: float = setting(2.5, description="The inflow at each stage", unit="MWh", ge=0)
    capacity: float = setting(3.0, description="The initial limit on generation in a stage", unit="MWh", ge=0)
    upgrade_cost: float = setting(140.0, description="The cost per MWh of added capacity", gt=0)
    upgrade_stages: list[Annotated[int, Field(ge=1)]] = setting(
        [1, 3], description="The stages at which capacity can be added, counted from 1"
    )
    committed: bool = setting(
        False, description="Whether all upgrades are here-and-now decisions, fixed at the first stage"
    )
    discount: float = setting(1 / 1.06, description="The discount factor per stage", gt=0, le=1)
    cost_unit: str = setting("USD", description="The currency of prices and costs")

    def build(self, process: StagedProcess, context: Context) -> StagedLp:
        stages = process.last_stage + 1
        if (last := max(self.upgrade_stages, default=0)) > stages:
            context.warn(f"upgrade_stages has stage {last}, which has no effect: the input has only {stages} stages")
        quantities = {"generation": Quantity("MWh", "Energy sold"), "upgrade": Quantity("MWh", "Capacity added")}
        return StagedLp(process, self._state, quantities, self.cost_unit, maximise=True)

    def _state(self, stage: Stage) -> None:
        water, capacity = stage.state("water", self.initial_storage), stage.state("capacity", self.capacity)
        generation = stage.variable("generation")
        upgrade = stage.variable("upgrade", upper=float("inf") if stage.index + 1 in self.upgrade_stages else 0)
        for when in sorted(set(self.upgrade_stages)) if self.committed else ():
            order = stage.state(f"order for stage {when}", 0)
            if stage.index:
                stage.require(order.after == order.before)
            if stage.index + 1 == when:
                stage.require(upgrade == order.after)
        stage.require(capacity.after == capacity.before + upgrade, "capacity")
        stage.require(water.after == water.before - generation + self.inflow, "water")
        stage.require(generation <= water.before, "water at hand")
        stage.require(generation <= capacity.after, "turbine")
        stage.reward(self.discount**stage.index * (stage.input("price") * generation - self.upgrade_cost * upgrade))
        stage.report("generation", generation)
        stage.report("upgrade", upgrade)
