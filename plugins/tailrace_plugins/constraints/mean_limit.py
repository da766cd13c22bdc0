"""A cap on any quantity."""

from tailrace import Cap, Constraint, Context, CyclicMdp, setting


class MeanLimit(Constraint):
    """Caps the long-run mean per step of any quantity that the system reports."""

    name = "mean-limit"
    form = CyclicMdp

    quantity: str = setting(description="The quantity's name", min_length=1)
    limit: float = setting(description="The greatest mean per step, in the quantity's unit")

    def apply(self, problem: CyclicMdp, context: Context) -> CyclicMdp:
        unit = problem.reported[self.quantity].unit if self.quantity in problem.reported else ""
        return problem.with_cap(Cap(self.name, self.limit, f"{unit or self.quantity} per step", self.quantity))
