"""A convex penalty on the duration of load shed (Khojaste et al., section 5.4)."""

from tailrace import Constrainable, Constraint, Context, setting
from tailrace_plugins.constraints.shortfall import require_shortfall


class ConsecutiveCurtailmentPenalty(Constraint[Constrainable]):
    """Penalises consecutive steps of curtailment (load shed): the n-th costs weight x n ^ exponent.

    The count n stops growing at `longest`. The penalty is part of the objective, but is reported separately from the
    cost, as spell_penalty.
    """

    name = "consecutive-curtailment-penalty"

    weight: float = setting(
        1.0, description="The penalty on the first step of a spell of load shed, in the system's unit of cost", ge=0
    )
    exponent: float = setting(
        2.0, description="The power of n in the penalty: 1 is linear, and 2 quadratic", ge=1, le=10
    )
    longest: int = setting(6, description="The step of a spell after which the penalty stops growing", ge=1, le=200)

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        require_shortfall(problem)
        return problem.with_spell_cost([self.weight * step**self.exponent for step in range(1, self.longest + 1)])
