"""A limit or ban on curtailment in several steps in a row (Khojaste et al., section 5.3)."""

from tailrace import Cap, Constraint, Context, CyclicMdp, setting
from tailrace_plugins.constraints.spans import Span, parts


class ConsecutiveCurtailmentCap(Constraint):
    """Bans curtailment in some number of steps in a row, or caps how often it happens.

    The count of steps in a row becomes part of what the policy sees. The system needs to do nothing for that.
    """

    name = "consecutive-curtailment-cap"
    form = CyclicMdp

    steps: int = setting(
        description="How many steps in a row: 3 allows two, and limits the third and later", ge=1, le=200
    )
    limit: float = setting(
        0.0, description="The share of steps that may be that far into a spell. 0 is a ban", ge=0, le=1
    )
    per: Span = setting("year", description="Whether the limit is for the year or for each day")

    def apply(self, problem: CyclicMdp, context: Context) -> CyclicMdp:
        return problem.with_cap(
            Cap(self.name, self.limit, "of steps", spell=self.steps, parts=parts(problem, self.per))
        )
