"""A cap on expected curtailed energy (Khojaste et al., section 5.1)."""

from tailrace import Cap, Constrainable, Constraint, Context, StudyError, setting
from tailrace_plugins.constraints.spans import PER, Span, parts_for_a_total


class CurtailmentCap(Constraint[Constrainable]):
    """Caps the expected curtailed energy (EUE), or deficit, of each year or other span."""

    name = "curtailment-cap"

    limit: float = setting(description="In the system's unit of curtailed energy. 0 bans all curtailment", ge=0)
    per: Span = setting("year", description=PER)
    quantity: str | None = setting(None, description="The quantity to cap. By default, the system's shortfall")

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        if self.quantity is None and len(problem.shortfalls) != 1:
            raise StudyError(
                f"the system reports {len(problem.shortfalls) or 'no'} kinds of curtailment. Name the one to cap, "
                f"as quantity. It reports: {', '.join(problem.reported)}. The constraint 'mean-limit' can cap any."
            )
        quantity = self.quantity or problem.shortfalls[0]
        steps, parts, part_steps = parts_for_a_total(problem, self.per, context)
        unit = problem.quantity(quantity).unit
        unit = f"{unit}/{self.per}" if unit else f"per {self.per}"
        cap = Cap(self.name, self.limit, unit, quantity, scale=steps, parts=parts, part_steps=part_steps)
        return problem.with_cap(cap)
