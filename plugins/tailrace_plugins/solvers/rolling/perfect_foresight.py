"""The solver `perfect-foresight`: the wait-and-see bound."""

from tailrace import Context, MeanCvar, Paths, Solution, StagedLp
from tailrace_plugins.solvers.rolling.solver import SamplingSolver


class PerfectForesight(SamplingSolver):
    """The perfect-foresight (wait-and-see) bound, which optimises each path with all of its inputs known in advance.

    No policy does better on any path, and no planner could follow these plans. Its objective is the mean of the bound
    over sampled paths.
    """

    name = "perfect-foresight"
    risk_over = "over paths that are known in advance"
    gives_bound = True

    def solve(self, problem: StagedLp, risk: MeanCvar, context: Context) -> Solution:
        context.note("perfect foresight knows the future, so it is a bound, and no planner could follow it")
        self._compile(context)
        policy = self._hindsight(problem, penalised=False)
        paths = self._sample_paths(problem, context)
        costs = policy.values(paths)
        if any(quantity.alarm for quantity in problem.quantities.values()):
            # A study with no evaluator would otherwise never check the alarms.
            first = Paths({name: values[:1] for name, values in paths.inputs.items()})
            for name in policy.simulate(first, context.rng).alarms():
                context.warn(f"on the first of the objective's paths, {problem.quantities[name].alarm}")
        objective = self._objective(problem, costs, f"A bound on the {problem.aim}")
        return Solution(policy, objective, self._bans(problem), policy.values)
