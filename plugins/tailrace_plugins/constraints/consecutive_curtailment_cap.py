"""A cap or ban on load shed in consecutive steps (Khojaste et al., section 5.3)."""

from tailrace import Cap, Constrainable, Constraint, Context, setting
from tailrace_plugins.constraints.shortfall import require_shortfall
from tailrace_plugins.constraints.spans import PER, Span, parts_for_a_share


class ConsecutiveCurtailmentCap(Constraint[Constrainable]):
    """Bans curtailment (load shed) in a given number of consecutive steps, or caps how often that happens.

    The state is augmented with the count of consecutive steps that have shed load, so the policy can depend on it. The
    system needs no change.
    """

    name = "consecutive-curtailment-cap"

    steps: int = setting(
        description="The number of consecutive steps with load shed: 3 allows two, and limits the third and later",
        ge=1,
        le=200,
    )
    limit: float = setting(
        0.0,
        description="The greatest expected share of steps that are at least that far into a spell of load shed. 0 is a"
        " ban",
        ge=0,
        le=1,
    )
    per: Span = setting("year", description=PER)

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        require_shortfall(problem)
        _, parts, part_steps = parts_for_a_share(problem, self.per, context)
        cap = Cap(self.name, self.limit, "of steps", spell=self.steps, parts=parts, part_steps=part_steps)
        return problem.with_cap(cap)
