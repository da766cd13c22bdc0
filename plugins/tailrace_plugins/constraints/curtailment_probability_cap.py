"""A cap on the probability of curtailment (Khojaste et al., section 5.2)."""

from tailrace import Cap, Constraint, Context, CyclicMdp, setting
from tailrace_plugins.constraints.spans import Span, parts


class CurtailmentProbabilityCap(Constraint):
    """Caps the share of steps with any curtailment, over the year or in each day of it."""

    name = "curtailment-probability-cap"
    form = CyclicMdp

    limit: float = setting(
        description="A share of steps: 0.005 is 43.8 hours a year. 0 bans all curtailment", ge=0, le=1
    )
    per: Span = setting("year", description="Whether the limit is for the year or for each day")

    def apply(self, problem: CyclicMdp, context: Context) -> CyclicMdp:
        return problem.with_cap(Cap(self.name, self.limit, "of steps", parts=parts(problem, self.per)))
