"""Overbooking a storage terminal: a question that Mohseni Taheri's chapter 3 leaves open."""

from tailrace import Context, Quantity, Stage, StagedLp, StagedProcess, System, setting


class StorageTerminal(System[StagedProcess, StagedLp]):
    """A storage terminal that overbooks: it sells more capacity than it has, and pays for any overflow.

    The input "fill" is the fraction of contracted capacity in use, and is assumed not to depend on the size of the
    contracts. The stages have no decisions: vary overbooking by cases or a search.
    """

    name = "storage-terminal"
    default_solver = "rule"

    capacity: float = setting(description="The physical storage capacity", gt=0)
    overbooking: float = setting(
        0.0, description="The capacity sold beyond the physical capacity, as a fraction of it", gt=-1
    )
    fee: float = setting(description="The revenue per unit of contracted capacity, per stage", ge=0)
    overflow_cost: float = setting(0.0, description="The cost per unit of overflow, per stage", ge=0)
    unit: str = setting("kbbl", description="The unit of capacity and inventory")
    cost_unit: str = setting("USD", description="The currency of fees and costs")

    def build(self, process: StagedProcess, context: Context) -> StagedLp:
        quantities = {
            "overflow": Quantity(
                f"{self.unit}-{process.step or 'stage'}",
                "Inventory above the physical capacity",
                "shortfall",
                verb="overflows",
            ),
            "revenue": Quantity(self.cost_unit, "Fees", reward=True),
            "storage": Quantity(self.unit, "Users' inventory, including overflow", "level"),
        }
        return StagedLp(process, self._state, quantities, self.cost_unit, maximise=True)

    def _state(self, stage: Stage) -> None:
        sold, overflow = (1 + self.overbooking) * self.capacity, stage.variable("overflow")
        stage.require(overflow >= sold * stage.input("fill") - self.capacity, "room")
        stage.reward(self.fee * sold - self.overflow_cost * overflow)
        stage.tie_break(overflow)
        stage.report("overflow", overflow)
        stage.report("revenue", self.fee * sold)
        stage.report("storage", sold * stage.input("fill"))
