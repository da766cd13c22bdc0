"""What knowing the future would be worth."""

from tailrace import Context, MeanCvar, Paths, Solution, StagedLp
from tailrace_plugins.solvers.rolling.solver import SamplingSolver


class PerfectForesight(SamplingSolver):
    """Plans each whole path knowing all of it. No policy does better on any path, so this is a bound and no policy.

    Its objective is the mean of that bound.
    """

    name = "perfect-foresight"
    risk_over = "over paths that are known in advance"
    gives_bound = True

    def solve(self, problem: StagedLp, risk: MeanCvar, context: Context) -> Solution:
        context.note("perfect foresight knows the future, so it is a bound, and no planner could follow it")
        self._compile(context)
        policy = self._hindsight(problem, penalised=False)
        paths = self._own_paths(problem, context)
        costs = policy.values(paths)
        if any(quantity.alarm for quantity in problem.quantities.values()):
            # With no evaluator, nothing else would look.
            first = Paths({name: own[:1] for name, own in paths.inputs.items()})
            for name in policy.simulate(first, context.rng).alarms():
                context.warn(f"on the first of the objective's paths, {problem.quantities[name].alarm}")
        objective = self._objective(problem, costs, f"A bound on the {problem.aim}")
        return Solution(policy, objective, self._bans(problem), policy.values)
