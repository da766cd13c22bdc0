"""One solve of an MDP, whichever way its mean costs are minimised and its threshold is sought."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from tailrace import Context, CyclicMdp, Floats, MdpPolicy, MeanCvar, Metric, Results, Solution, Table
from tailrace_plugins.solvers.mdp.cap_rows import CapRows, forbidding, is_ban
from tailrace_plugins.solvers.mdp.capped import CappedSweeper, explain_infeasible
from tailrace_plugins.solvers.mdp.completion import complete, likeliest
from tailrace_plugins.solvers.mdp.occupation import OccupationProgram
from tailrace_plugins.solvers.mdp.optimum import Minimiser
from tailrace_plugins.solvers.mdp.step_costs import StepCosts
from tailrace_plugins.solvers.mdp.sweeps import Sweeper
from tailrace_plugins.solvers.mdp.threshold_search import ThresholdSearch
from tailrace_plugins.solvers.mdp.thresholds import Thresholds

_WIDE_BRACKET = 1e-3


class Solving:
    def __init__(self, mdp: CyclicMdp, risk: MeanCvar, context: Context, *, by_lp: bool) -> None:
        self._mdp, self._risk, self._context = mdp, risk, context
        tables = mdp.tables
        self._bans = [cap for cap in mdp.caps if is_ban(tables, cap)]
        # Caps with few rows come first, since each must be met before the next is tried.
        self._rows = CapRows(
            tables, sorted((cap for cap in mdp.caps if cap not in self._bans), key=lambda cap: cap.parts)
        )
        self._sweeper = Sweeper(mdp, forbidding(tables, self._bans))
        self._program = OccupationProgram(mdp, self._sweeper.forbidden, self._rows) if by_lp else None
        swept = CappedSweeper(self._sweeper, self._rows) if len(self._rows) else self._sweeper
        self._minimise: Minimiser = self._program or swept

    def solve(
        self, seek: Callable[[ThresholdSearch], None], *, tie_break: float, deterministic: bool, is_local: bool
    ) -> Solution:
        table, violation = self._mdp.tables.objective_cost, np.zeros((1, 1, 1, 1))
        optimum = self._minimise(table)
        if optimum.policy is None:
            raise explain_infeasible(self._mdp, self._bans, self._rows.caps)
        lower, upper, results = optimum.lower, optimum.upper, Results()
        if not self._risk.is_neutral:
            search = ThresholdSearch(self._thresholds, optimum, self._context.progress)
            seek(search)
            # Pure CVaR is indifferent to all cost below the threshold, and would burn fuel for nothing.
            tied = replace(self._risk, tail_weight=min(self._risk.tail_weight, 1 - tie_break))
            table = Thresholds(self._thresholds.costs, tied, self._minimise).table(search.threshold)
            optimum = self._minimise(table)
            assert optimum.policy is not None
            lower, upper, results = search.lower, self._value(optimum.policy), self._search_results(search)
            if not self._risk.tail_size:
                violation = self._thresholds.costs.above(search.threshold)[1]

        assert optimum.policy is not None
        solves = (self._program or self._sweeper).solves
        prices = np.zeros(len(self._rows)) if optimum.prices is None else optimum.prices
        policy = complete(optimum.policy, self._sweeper, self._rows.priced(table, prices), self._bans, violation)
        policy = replace(policy, prices=self._rows.by_cap(prices)) if len(self._rows) else policy
        if upper - lower > _WIDE_BRACKET * abs(upper) > 0 and not is_local:
            self._context.warn(f"the optimum is only known to lie between {lower:.6g} and {upper:.6g}")
        if self._sweeper.start_matters and not len(self._rows):
            self._context.note("the long-run cost depends on the starting state. The optimum is for the best one")
        metrics = {
            "lower_bound": Metric(min(lower, upper), self._unit, "No policy's objective is below this"),
            "upper_bound": Metric(upper, self._unit, "The best policy's objective is not above this"),
            "solves": Metric(solves, "", "Mean-cost problems solved"),
        }
        objective = Metric(upper, self._unit, "A local optimum" if is_local else "The optimum")
        if deterministic and policy.choice.ndim == 4:
            policy = likeliest(policy)
            objective = Metric(self._value(policy), self._unit, "The value of the deterministic policy")
            self._tell_price_of_determinism(policy, objective.value - upper)
        return Solution(policy, objective, Results(metrics) | results)

    @cached_property
    def _thresholds(self) -> Thresholds:
        return Thresholds(StepCosts(self._mdp.tables), self._risk, self._minimise)

    @property
    def _unit(self) -> str:
        return f"{self._mdp.cost_unit}/{self._mdp.process.step or 'step'}" if self._mdp.cost_unit else "per step"

    def _value(self, policy: MdpPolicy) -> float:
        return (
            policy.mean(self._mdp.tables.objective_cost) if self._risk.is_neutral else self._thresholds.judge(policy)[0]
        )

    def _search_results(self, search: ThresholdSearch) -> Results:
        names = ("threshold", "value", "lower_bound", "upper_bound")
        log = Table(
            {name: [row[column] for row in search.log] for column, name in enumerate(names)},
            dict.fromkeys(names, self._unit),
        )
        threshold = Metric(float(search.threshold), self._mdp.cost_unit, "The cost of a step at which the tail begins")
        return Results({"threshold": threshold}, {"iterations": log})

    def _tell_price_of_determinism(self, policy: MdpPolicy, change: float) -> None:
        self._context.note(f"always taking the likeliest action changes the objective by {change:+.6g} {self._unit}")
        for cap in self._rows.caps:
            used: Floats = cap.used(policy.by_period(self._mdp.tables.capped(cap)))
            if used.max() > cap.limit + 1e-9 * abs(cap.limit):
                self._context.warn(
                    f"the deterministic policy breaks {cap.name}: {used.max():.7g} against {cap.limit:.7g} {cap.unit}"
                )
