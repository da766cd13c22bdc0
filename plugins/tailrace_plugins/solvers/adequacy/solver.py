"""The solver `chronological`."""

from tailrace import Context, MeanCvar, Metric, Solution, Solver, StudyError
from tailrace_plugins.fleet import Fleet


class Chronological(Solver[Fleet, MeanCvar]):
    """Operates a fleet hour by hour, with no foresight: storage and lines serve any shortfall that they can.

    It optimises nothing, so its objective is the cost of capacity. With one area and no storage, it promises the
    exact means, by convolution.
    """

    name = "chronological"
    gives_way = True
    default = True
    risk_over = "of a year"

    def check(self, problem: Fleet, risk: MeanCvar, context: Context) -> None:
        if not risk.is_neutral:
            raise StudyError(
                "a fleet has no decision that risk aversion could change. Use the objective 'mean'. The evaluator "
                "gives the CVaR of unserved energy."
            )

    def solve(self, problem: Fleet, risk: MeanCvar, context: Context) -> Solution:
        from tailrace_plugins.solvers.adequacy.convolution import promise

        with context.untimed("compiling"):
            from tailrace_plugins.solvers.adequacy.policy import GreedyDispatch

            policy = GreedyDispatch(problem)
            policy.simulate(problem.process.sample(context.rng, 1), context.rng)
        return Solution(
            policy, Metric(problem.cost, problem.cost_unit, "The cost of capacity"), promise(problem, context)
        )
