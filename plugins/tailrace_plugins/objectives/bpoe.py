"""The buffered probability of exceedance (Mortimer and Mieth, section III)."""

from tailrace import Bpoe, Context, Objective, setting


class BpoeObjective(Objective[Bpoe]):
    """Minimises the buffered probability of exceedance (bPOE) of a quantity's total, and then the expected cost.

    The bPOE is the probability of the upper tail whose mean (CVaR) equals the threshold. It is an upper bound on the
    probability of exceeding the threshold.
    """

    name = "bpoe"

    quantity: str = setting(description="The quantity whose total is to be kept low, such as deficit")
    threshold: float = setting(description="The total that the quantity should not exceed, in the quantity's unit")

    def risk(self, context: Context) -> Bpoe:
        return Bpoe(self.quantity, self.threshold)
