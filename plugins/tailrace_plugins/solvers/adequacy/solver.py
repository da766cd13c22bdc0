"""The solver `chronological`."""

from tailrace import Context, MeanCvar, Metric, Solution, Solver, StudyError
from tailrace_plugins.fleet import Fleet


class Chronological(Solver[Fleet, MeanCvar]):
    """Sequential Monte Carlo simulation of a fleet, hour by hour, with greedy dispatch of storage and lines.

    Dispatch has no foresight, and serves any shortfall that it can. Nothing is optimised, so the objective is the cost
    of capacity. With one area and no storage, convolution also gives the exact expected unserved energy (EUE),
    loss-of-load hours (LOLH) and loss-of-load expectation (LOLE) at daily peaks, as the "promised" metrics.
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
