"""A convex penalty on the length of a spell of curtailment (Khojaste et al., section 5.4)."""

from tailrace import Constrainable, Constraint, Context, setting


class ConsecutiveCurtailmentPenalty(Constraint[Constrainable]):
    """Charges the n-th step in a row with curtailment weight x n ^ exponent, with n counted up to `longest`.

    The penalty is part of the objective, and is reported apart from the cost, as spell_penalty.
    """

    name = "consecutive-curtailment-penalty"

    weight: float = setting(1.0, description="The penalty on a spell's first step, in the system's unit of cost", ge=0)
    exponent: float = setting(2.0, description="How fast the penalty grows", ge=1, le=10)
    longest: int = setting(6, description="The step of a spell after which the penalty stops growing", ge=1, le=200)

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        return problem.with_spell_cost([self.weight * step**self.exponent for step in range(1, self.longest + 1)])
