"""The buffered probability of exceedance (Mortimer and Mieth, section III)."""

from tailrace import Bpoe, Context, Objective, setting


class BpoeObjective(Objective[Bpoe]):
    """The least buffered probability that a quantity's total exceeds a threshold, and then the least mean cost.

    That probability is the size of the tail whose mean is the threshold. The plain probability is never above it.
    """

    name = "bpoe"

    quantity: str = setting(description="What to keep low, such as deficit")
    threshold: float = setting(description="The total that it should not exceed, in its own unit")

    def risk(self, context: Context) -> Bpoe:
        return Bpoe(self.quantity, self.threshold)
