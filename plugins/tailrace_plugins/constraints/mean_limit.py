"""A cap on any quantity."""

from tailrace import Cap, Constrainable, Constraint, Context, setting


class MeanLimit(Constraint[Constrainable]):
    """Caps the expected value per step of any quantity that the system reports.

    The mean is the long-run average of an MDP, or the average over the scored stages of a staged LP.
    """

    name = "mean-limit"

    quantity: str = setting(description="The name of the quantity to cap", min_length=1)
    limit: float = setting(description="The greatest mean per step, in the quantity's unit")

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        unit = problem.quantity(self.quantity).unit
        return problem.with_cap(Cap(self.name, self.limit, f"{unit or self.quantity} per step", self.quantity))
