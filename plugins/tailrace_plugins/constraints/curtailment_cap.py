"""A cap on expected unserved energy (Khojaste et al., section 5.1)."""

from tailrace import Cap, Constrainable, Constraint, Context, StudyError, setting
from tailrace_plugins.constraints.spans import PER, Span, parts_for_a_total


class CurtailmentCap(Constraint[Constrainable]):
    """Caps expected unserved energy, EUE (EENS), in each year or other span.

    Curtailment here is load shed, which some systems call deficit. It is not spilt renewable output.
    """

    name = "curtailment-cap"

    limit: float = setting(
        description="The greatest expected total in each span, in the capped quantity's unit. 0 bans all load shed",
        ge=0,
    )
    per: Span = setting("year", description=PER)
    quantity: str | None = setting(None, description="The quantity to cap. By default, the system's load shed")

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        if self.quantity is None and len(problem.shortfalls) != 1:
            raise StudyError(
                f"the system reports {len(problem.shortfalls) or 'no'} kinds of curtailment (load shed). Set quantity "
                f"to the one to cap. It reports: {', '.join(problem.reported)}. The constraint 'mean-limit' can cap "
                "any quantity."
            )
        quantity = self.quantity or problem.shortfalls[0]
        steps, parts, part_steps = parts_for_a_total(problem, self.per, context)
        unit = problem.quantity(quantity).unit
        unit = f"{unit}/{self.per}" if unit else f"per {self.per}"
        cap = Cap(self.name, self.limit, unit, quantity, scale=steps, parts=parts, part_steps=part_steps)
        return problem.with_cap(cap)
