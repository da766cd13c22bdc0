"""SDDP under caps (expectation constraints), by Lagrangian relaxation.

Each row of a cap gets a price, which is its Lagrange multiplier, and a policy is trained for each set of prices tried.
"""

from dataclasses import replace

import numpy as np

from tailrace import Context, Floats, Metric, Results, RiskMeasure, Solution, StagedLp, StudyError, Table
from tailrace_plugins.solvers.caps import Usage, listing, verdict
from tailrace_plugins.solvers.sddp.cap_feasibility import require_feasible
from tailrace_plugins.solvers.sddp.convergence import WIDE_GAP, gap_metrics, is_proved
from tailrace_plugins.solvers.sddp.master import Mix, best_mix, meets
from tailrace_plugins.solvers.sddp.pricing import Blend, Priced, Pricer
from tailrace_plugins.solvers.sddp.settings import SddpSettings
from tailrace_plugins.solvers.sddp.stored import blend_as_stored

# The first prices charge this share of the cost, and each rise multiplies them by a factor. After this many rises, the
# caps are checked for feasibility.
_FIRST_SHARE, _RISE, _RISES_BEFORE_CHECK = 0.03, 4.0, 4
# Prices stop rising once they charge this multiple of the highest policy cost. Bisection stops at this ratio.
_HIGHEST, _NARROWEST = 1e4, 1.1
# Column generation stops at this relative duality gap, on the whole tree and on a sample of paths.
_EXACT_GAP, _SAMPLED_GAP = 1e-6, 5e-4
# A sampled cap gets a warning if its use may exceed the limit by twice this share, or if fewer paths have any use.
_NOISY, _FEW_PATHS = 0.1, 10
_COUNTS = ("iterations", "sweeps", "solves", "highs_solves", "pivots", "mip_solves")


class CappedRun:
    """The search for the caps' prices, and the policy that it ends with.

    A risk-neutral linear problem has no duality gap, so column generation (Dantzig-Wolfe) finds the optimal prices and
    an optimal blend of policies. With integers, nested risk or a cycle, prices rise until the caps are met and are then
    bisected, which gives a feasible policy that need not be optimal.
    """

    def __init__(self, settings: SddpSettings, problem: StagedLp, risk: RiskMeasure, context: Context) -> None:
        self._settings, self._problem, self._context = settings, problem, context
        self._pricer = pricer = Pricer(settings, problem, risk, context)
        self._rows, self._tried, self._limits = pricer.rows, pricer.tried, pricer.rows.limits
        self._is_neutral, self._has_bound = risk.is_neutral, risk.is_neutral and pricer.gives_bound
        self._rises = np.zeros(len(self._rows), np.int64)
        self._box = self._sizes = np.ones(len(self._rows))
        self._feasibility_checked = False

    def run(self) -> Solution:
        unconstrained = self._pricer.train(np.zeros(len(self._rows)))
        if meets(unconstrained.usage.mean, self._limits).all():
            return self._solution(Mix(unconstrained.cost, np.ones(1), unconstrained.prices, np.zeros(0)))
        sizes = np.maximum(np.abs(unconstrained.usage.mean), np.abs(self._limits))
        totals = [np.full(span.stop - span.start, sizes[span].sum() or 1.0) for span in self._rows.spans]
        self._sizes = np.concatenate(totals)
        self._box = _FIRST_SHARE * self._highest_cost() / self._sizes
        mix = self._generate_columns() if self._has_bound and self._pricer.is_convex else self._bisect()
        if mix is None:
            raise self._not_found()
        return self._solution(mix)

    def _generate_columns(self) -> Mix | None:
        """Column generation, stabilised by a growing box on the prices and, with several rows, Wentges smoothing."""
        tolerance, smooths = _EXACT_GAP if self._pricer.is_exact else _SAMPLED_GAP, False
        while self._may_continue():
            boxed, last = self._boxed_master(), self._tried[-1]
            tried = np.array([trial.prices for trial in self._tried if trial.has_costs])
            dual_values = (self._costs() + tried @ (self._uses() - self._limits).T).min(axis=1)
            is_best = boxed.value - dual_values.max() <= tolerance * abs(boxed.value)
            if is_best and not boxed.slack.any():
                break
            if (violated := (boxed.slack > 0) & ((last.prices >= (1 - 1e-9) * self._box) | is_best)).any():
                self._raise_prices(violated)
                boxed = self._boxed_master()
            smooths = smooths and len(self._rows) > 1 and not boxed.slack.any()
            new = self._pricer.train((boxed.prices + tried[dual_values.argmax()]) / 2 if smooths else boxed.prices)
            gain = boxed.value - new.cost - boxed.prices @ (new.usage.mean - self._limits)
            smooths = gain > tolerance * abs(boxed.value)
        if best_mix(self._costs(), self._uses(), self._limits) is None:
            self._check_feasibility()
        return best_mix(self._costs(), self._uses(), self._limits)

    def _boxed_master(self) -> Mix:
        """Solve the master problem with each row's violation charged at its `_box`, which bounds the row's price."""
        mix = best_mix(self._costs(), self._uses(), self._limits, np.eye(len(self._box)), self._box)
        assert mix
        return mix

    def _bisect(self) -> Mix | None:
        """Raise the prices of the violated rows until the caps are met, and then bisect them geometrically."""
        low = high = self._tried[0].prices
        violated = ~meets(self._tried[0].usage.mean, self._limits)
        while violated.any() and self._may_continue():
            self._raise_prices(violated & (high > 0))
            low, high = high, np.where(violated, self._box, high)
            violated = ~meets(self._pricer.train(high).usage.mean, self._limits)
            violated &= not (self._pricer.is_convex and self._best_feasible(high, trained_only=True))
        if violated.any():
            self._check_feasibility()
            return self._best_feasible(high)
        low = np.where(low > 0, low, high / _RISE**3)
        while (high > _NARROWEST * low).any() and self._may_continue():
            middle = np.sqrt(low * high)
            is_met = meets(self._pricer.train(middle).usage.mean, self._limits).all()
            low, high = (low, middle) if is_met else (middle, high)
        return self._best_feasible(high)

    def _best_feasible(self, prices: Floats, *, trained_only: bool = False) -> Mix | None:
        """The cheapest blend that meets the caps, or the cheapest single policy if the problem is not convex.

        Sampled paths do not measure nested risk, so under risk aversion policies are ranked by how near their prices
        are to `prices`. `trained_only` leaves out the policies that were trained with no costs.
        """
        distances = np.array([np.abs(trial.prices - prices).sum() / prices.sum() for trial in self._tried])
        costs = (
            self._costs() if self._is_neutral else np.where([trial.has_costs for trial in self._tried], distances, 1e3)
        )
        kept = np.flatnonzero([trial.has_costs or not trained_only for trial in self._tried])
        weights = np.zeros(len(costs))
        if self._pricer.is_convex:
            if (mix := best_mix(costs[kept], self._uses()[kept], self._limits)) is None:
                return None
            weights[kept] = mix.weights
        elif len(kept := kept[meets(self._uses()[kept], self._limits).all(axis=1)]):
            weights[kept[costs[kept].argmin()]] = 1.0
        else:
            return None
        charged = np.array([trial.prices if trial.has_costs else np.nan * trial.prices for trial in self._tried])
        return Mix(float(weights @ self._costs()), weights, weights[weights > 0] @ charged[weights > 0], np.zeros(0))

    def _raise_prices(self, rows: np.ndarray) -> None:
        self._rises += rows
        self._box = np.where(rows, _RISE * self._box, self._box)
        if self._rises.max() >= _RISES_BEFORE_CHECK:
            self._check_feasibility()

    def _check_feasibility(self) -> None:
        """Raise `CapInfeasibleError` if the caps can be proved infeasible. This is tried only once."""
        if not self._feasibility_checked:
            self._feasibility_checked = True
            require_feasible(self._pricer, self._settings.most_prices)
            # If the capped quantity is free, the unconstrained cost may be far below that of meeting the caps.
            self._box = np.maximum(self._box, _FIRST_SHARE / _RISE**2 * self._highest_cost() / self._sizes)

    def _may_continue(self) -> bool:
        is_within = (self._box * self._sizes).max() <= _HIGHEST * self._highest_cost()
        return is_within and sum(trial.has_costs for trial in self._tried) < self._settings.most_prices

    def _highest_cost(self) -> float:
        return float(np.abs(self._costs()).max()) or 1.0

    def _costs(self) -> Floats:
        return np.array([trial.cost for trial in self._tried])

    def _uses(self) -> Floats:
        return np.array([trial.usage.mean for trial in self._tried])

    def _not_found(self) -> StudyError:
        lowest = [
            f"{self._uses()[:, span].max(axis=1).min():.6g} for {cap.name} (limit {cap.limit:.10g})"
            for cap, span in zip(self._rows.caps, self._rows.spans, strict=True)
        ]
        return StudyError(
            "no policy that meets the caps was found, though they are not proved infeasible. The lowest use by any "
            f"policy tried is {' and '.join(lowest)}. Raise iterations or most_prices."
        )

    def _solution(self, mix: Mix) -> Solution:
        problem = self._problem
        parts, weights = [self._tried[at] for at in np.flatnonzero(mix.weights)], mix.weights[mix.weights > 0]
        usage = parts[0].usage._replace(by_path=np.tensordot(weights, [trial.usage.by_path for trial in parts], 1))
        is_unconstrained = not any(trial.prices.any() for trial in parts)
        bounding = [trial for trial in self._tried if trial.has_costs] if self._has_bound else self._tried[:1]
        best = max(bounding, key=lambda trial: trial.bound - trial.prices @ self._limits)
        bound, objective = best.bound - best.prices @ self._limits, best.solution.objective
        without = "" if self._has_bound or is_unconstrained else ", without the caps"
        objective = replace(objective, value=problem.sign * bound, description=objective.description + without)
        metrics = (
            dict(parts[0].solution.results.metrics) if is_unconstrained else self._gap(parts, weights, usage, bound)
        )
        is_optimal = self._is_neutral and is_proved(metrics.get("tree_gap"), self._settings.gap)
        self._warn(parts, usage, metrics.get("tree_gap"), is_optimal=is_optimal, is_unconstrained=is_unconstrained)
        results = Results(metrics | self._work(), {"iterations": best.solution.results.tables["iterations"]})
        results |= (
            self._rows.results(usage, mix.prices)
            | listing(problem, verdict(is_optimal=is_optimal, is_sampled=not usage.is_exact))
            | self._prices_tried(mix)
        )
        stored = blend_as_stored(parts, weights)
        return Solution(Blend(problem, [trial.policy for trial in parts], weights, stored), objective, results)

    def _gap(self, parts: list[Priced], weights: Floats, usage: Usage, bound: float) -> dict[str, Metric]:
        """The blend's cost and gap. On a sample, Bellman residuals estimate these with far less noise than paths do."""
        problem, value, error = self._problem, float(weights @ [trial.cost for trial in parts]), 0.0
        if not self._has_bound:
            return {}
        if not usage.is_exact:
            measured = [trial.solution.results.metrics.get("simulated_objective") for trial in parts if trial.has_costs]
            if len(known := [each for each in measured if each]) < len(parts):
                return {}
            charges = weights @ [trial.usage.by_path @ trial.prices for trial in parts]
            value = problem.sign * float(weights @ [each.value for each in known]) - float(charges.mean())
            errors = [weights @ [each.standard_error or 0 for each in known], charges.std(ddof=1) / len(charges) ** 0.5]
            error = float(np.hypot(*errors))
        return gap_metrics(problem, value, value - bound, error, scale=abs(bound) or abs(value) or 1.0)

    def _warn(
        self, parts: list[Priced], usage: Usage, gap: Metric | None, *, is_optimal: bool, is_unconstrained: bool
    ) -> None:
        context, errors = self._context, usage.errors
        for warning in dict.fromkeys(warning for trial in parts if trial.has_costs for warning in trial.warnings):
            context.warn(warning if is_unconstrained else f"with the caps priced, {warning}")
        if gap is None and not is_unconstrained:
            reason = "" if self._has_bound else ". Under nested risk or on a cyclic graph, the bound ignores the caps"
            context.warn(f"the policy meets the caps, and is not proved optimal{reason}")
        elif gap and not (is_optimal or is_unconstrained):
            tell = context.warn if gap.value > (self._settings.gap or WIDE_GAP) else context.note
            tell(f"the policy meets the caps, and is not proved optimal: its gap is {100 * gap.value:.2g} %")
        if errors is not None:
            context.note("sampled paths of the scenario tree on which the caps are met", len(usage.probability))
            for cap, span in zip(self._rows.caps, self._rows.spans, strict=True):
                is_noisy = (usage.mean + 2 * errors)[span].max() > cap.limit + 2 * _NOISY * abs(cap.limit)
                if is_noisy or usage.by_path[:, span].any(axis=1).sum() < _FEW_PATHS:
                    context.warn(
                        f"{cap.name} is met on too few sampled paths to estimate its use reliably. Raise cap_paths"
                    )

    def _work(self) -> dict[str, Metric]:
        each = [trial.solution.results.metrics for trial in self._tried]
        counts = {
            name: replace(each[0][name], value=sum(metrics[name].value for metrics in each if name in metrics))
            for name in _COUNTS
            if name in each[0]
        }
        return counts | {
            "prices_tried": Metric(len(each), "", "Policies trained, one for each set of prices on the caps")
        }

    def _prices_tried(self, mix: Mix) -> Results:
        problem, columns = self._problem, dict[str, list[float]]()
        for cap, span in zip(self._rows.caps, self._rows.spans, strict=True):
            prices = [
                (trial.prices * self._rows.per_unit)[span].max() if trial.has_costs else np.inf for trial in self._tried
            ]
            columns |= {
                f"{cap.name} price": list(map(float, prices)),
                f"{cap.name} used": self._uses()[:, span].max(axis=1).tolist(),
            }
        columns |= {"mean value": (problem.sign * self._costs()).tolist(), "weight": mix.weights.tolist()}
        return Results(tables={"prices": Table(columns, {"mean value": problem.cost_unit})})
