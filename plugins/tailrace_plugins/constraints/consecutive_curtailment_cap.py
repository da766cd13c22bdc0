"""A limit or ban on curtailment in several steps in a row (Khojaste et al., section 5.3)."""

from tailrace import Cap, Constrainable, Constraint, Context, setting
from tailrace_plugins.constraints.spans import PER, Span, parts_for_a_share


class ConsecutiveCurtailmentCap(Constraint[Constrainable]):
    """Bans curtailment in some number of steps in a row, or caps how often it happens.

    The count of steps in a row becomes part of what the policy sees. The system needs to do nothing for that.
    """

    name = "consecutive-curtailment-cap"

    steps: int = setting(
        description="How many steps in a row: 3 allows two, and limits the third and later", ge=1, le=200
    )
    limit: float = setting(
        0.0, description="The share of steps that may be that far into a spell. 0 is a ban", ge=0, le=1
    )
    per: Span = setting("year", description=PER)

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        _, parts, part_steps = parts_for_a_share(problem, self.per, context)
        cap = Cap(self.name, self.limit, "of steps", spell=self.steps, parts=parts, part_steps=part_steps)
        return problem.with_cap(cap)
