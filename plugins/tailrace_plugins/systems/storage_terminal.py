"""A terminal that sells more room than it has: the question that Mohseni Taheri's chapter 3 leaves open."""

from tailrace import Context, Quantity, Stage, StagedLp, StagedProcess, System, setting


class StorageTerminal(System[StagedProcess, StagedLp]):
    """Sells contracts for more than its capacity, and must find room elsewhere for what then overflows.

    The input "fill" is the share of all contracts that is in use. Users are taken to fill larger contracts just as they
    fill their present ones. There is nothing to decide at a stage.
    """

    name = "storage-terminal"
    default_solver = "rule"

    capacity: float = setting(description="The room that it has", gt=0)
    overbooking: float = setting(0.0, description="What it sells beyond that, as a share of it", gt=-1)
    fee: float = setting(description="What a unit of contract pays for each stage", ge=0)
    overflow_cost: float = setting(0.0, description="What a unit of overflow costs for each stage", ge=0)
    unit: str = setting("kbbl", description="The unit of room")
    cost_unit: str = setting("USD", description="What money is counted in")

    def build(self, process: StagedProcess, context: Context) -> StagedLp:
        quantities = {
            "overflow": Quantity(
                f"{self.unit}-{process.step or 'stage'}", "Stock with no room", "shortfall", verb="overflows"
            ),
            "revenue": Quantity(self.cost_unit, "Fees", reward=True),
            "storage": Quantity(self.unit, "What users hold, overflow included", "level"),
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
