"""A cap on the loss of load probability (Khojaste et al., section 5.2)."""

from tailrace import Cap, Constrainable, Constraint, Context, setting
from tailrace_plugins.constraints.shortfall import require_shortfall
from tailrace_plugins.constraints.spans import PER, Span, parts_for_a_share


class CurtailmentProbabilityCap(Constraint[Constrainable]):
    """Caps the loss of load probability (LOLP) in each year or other span.

    LOLP is the expected share of steps with any curtailment (load shed). Multiplied by the hours in the span, it is
    LOLH (LOLE).
    """

    name = "curtailment-probability-cap"

    limit: float = setting(
        description="The greatest LOLP: 0.005 is 43.8 hours a year. 0 bans all load shed", ge=0, le=1
    )
    per: Span = setting("year", description=PER)

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        require_shortfall(problem)
        _, parts, part_steps = parts_for_a_share(problem, self.per, context)
        return problem.with_cap(Cap(self.name, self.limit, "of steps", parts=parts, part_steps=part_steps))
