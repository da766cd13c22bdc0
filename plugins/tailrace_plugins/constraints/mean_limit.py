"""A cap on any quantity."""

from tailrace import Cap, Constrainable, Constraint, Context, setting


class MeanLimit(Constraint[Constrainable]):
    """Caps the mean per step of any quantity that the system reports, in the long run or over the horizon."""

    name = "mean-limit"

    quantity: str = setting(description="The quantity's name", min_length=1)
    limit: float = setting(description="The greatest mean per step, in the quantity's unit")

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        unit = problem.quantity(self.quantity).unit
        return problem.with_cap(Cap(self.name, self.limit, f"{unit or self.quantity} per step", self.quantity))
