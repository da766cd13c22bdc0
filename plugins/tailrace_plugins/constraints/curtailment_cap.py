"""A cap on expected curtailed energy (Khojaste et al., section 5.1)."""

from tailrace import Cap, Constraint, Context, CyclicMdp, StudyError, setting
from tailrace_plugins.constraints.spans import Span, steps_and_parts


class CurtailmentCap(Constraint):
    """Caps the expected curtailed energy of a year, or of each day of it."""

    name = "curtailment-cap"
    form = CyclicMdp

    limit: float = setting(description="In the system's unit of curtailed energy. 0 bans all curtailment", ge=0)
    per: Span = setting("year", description="Whether the limit is for the year or for each day")
    quantity: str | None = setting(None, description="The quantity to cap. By default, the system's shortfall")

    def apply(self, problem: CyclicMdp, context: Context) -> CyclicMdp:
        if self.quantity is None and len(problem.shortfalls) != 1:
            raise StudyError(
                f"the system reports {len(problem.shortfalls) or 'no'} kinds of curtailment. Name the one to cap, "
                f"as quantity. It reports: {', '.join(problem.reported)}."
            )
        quantity = self.quantity or problem.shortfalls[0]
        steps, parts = steps_and_parts(problem, self.per)
        unit = problem.reported[quantity].unit if quantity in problem.reported else ""
        unit = f"{unit}/{self.per}" if unit else f"per {self.per}"
        return problem.with_cap(Cap(self.name, self.limit, unit, quantity, scale=steps, parts=parts))
