"""Dynamic programming round the cycle."""

from dataclasses import replace

from tailrace import Context, CyclicMdp, InfeasibleError, MeanCvar, Metric, Results, Solution, Solver, Table, setting


class CyclicDp(Solver):
    """The global optimum of a cyclic MDP, with a bracket that proves it.

    The least mean cost comes from backward sweeps round the cycle. Mean-CVaR adds branch and bound on the
    CVaR threshold.
    """

    name = "cyclic-dp"
    form = CyclicMdp
    risk_over = "of a step's cost in the long run"
    default = True

    tolerance: float = setting(1e-6, description="The relative gap at which branch and bound stops", ge=1e-9, lt=1)
    tie_break: float = setting(
        1e-6, description="The least weight on the mean, to choose among equally safe policies", ge=0, lt=1
    )

    def solve(self, problem: CyclicMdp, risk: MeanCvar, context: Context) -> Solution:
        with context.untimed("compiling and tabulating"):
            from tailrace_plugins.solvers.mdp.branch_and_bound import ThresholdSearch
            from tailrace_plugins.solvers.mdp.sweeps import Sweeper
            from tailrace_plugins.solvers.mdp.tails import StepCosts, Thresholds

            tables = problem.tables
        sweeper = Sweeper(problem)
        neutral = sweeper(tables.expected["cost"])
        if neutral.policy is None:
            raise InfeasibleError("from every state, the system comes in the end to one with no allowed action")

        unit = f"{problem.cost_unit}/{problem.process.step or 'step'}" if problem.cost_unit else "per step"
        results = Results()
        if risk.is_neutral:
            policy, lower, upper = (
                sweeper.revive(neutral.policy, tables.expected["cost"]),
                neutral.lower,
                neutral.upper,
            )
        else:
            costs = StepCosts(tables)
            search = ThresholdSearch(Thresholds(costs, risk, sweeper), self.tolerance, context.progress)
            search.run(neutral)
            # Pure CVaR is indifferent to all cost below the threshold, and would burn fuel for nothing.
            tied = replace(risk, tail_weight=min(risk.tail_weight, 1 - self.tie_break))
            best = Thresholds(costs, tied, sweeper).at(search.threshold).policy
            assert best is not None
            upper, _ = search.thresholds.judge(best)
            policy = sweeper.revive(best, costs.above(search.threshold)[1] + self.tie_break * costs.mean)
            lower = min(search.lower, upper)
            columns = ("threshold", "value", "lower_bound", "upper_bound")
            log = Table(dict(zip(columns, zip(*search.log, strict=True), strict=True)), dict.fromkeys(columns, unit))
            results = Results(
                {"threshold": Metric(search.threshold, unit, "The cost at which the tail begins")}, {"iterations": log}
            )

        if sweeper.start_matters:
            context.note("the long-run cost depends on the starting state. The optimum is for the best one")
        bracket = {
            "lower_bound": Metric(lower, unit, "No policy's objective is below this"),
            "upper_bound": Metric(upper, unit, "This policy's objective is not above this"),
            "solves": Metric(sweeper.solves, "", "Mean-cost problems solved"),
        }
        return Solution(policy, Metric(upper, unit, "The optimal value"), Results(bracket) | results)
