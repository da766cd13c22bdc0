"""SDDP under caps on means: a search for their prices, and a policy that meets them."""

from dataclasses import replace

import numpy as np

from tailrace import Context, Floats, Metric, Results, RiskMeasure, Solution, StagedLp, StudyError, Table
from tailrace_plugins.solvers.caps import Usage, listing, verdict
from tailrace_plugins.solvers.sddp.convergence import WIDE_GAP, is_proved
from tailrace_plugins.solvers.sddp.least import require_feasible
from tailrace_plugins.solvers.sddp.master import Mix, best_mix, meets
from tailrace_plugins.solvers.sddp.priced import Blend, Priced, Pricer
from tailrace_plugins.solvers.sddp.settings import SddpSettings
from tailrace_plugins.solvers.sddp.stored import blend_as_stored

# The first prices charge this share of the cost. They rise by a factor, and after some rises the caps are in doubt.
_FIRST_SHARE, _RISE, _RISES_UNTIL_DOUBT = 0.03, 4.0, 4
# They stop rising at so many times the cost of the dearest policy, and are bisected down to this ratio.
_HIGHEST, _NARROWEST = 1e4, 1.1
# What other prices could still save, as a share of the cost.
_EXACT_GAP, _SAMPLED_GAP = 1e-6, 5e-4
_NOISY, _FEW_PATHS = 0.1, 10
_COUNTS = ("iterations", "sweeps", "solves", "highs_solves", "pivots", "mip_solves")


class CappedRun:
    """A risk-neutral LP has a dual: column generation finds the best prices, and a blend is optimal.

    Otherwise prices rise until the caps are met, and are then bisected. That policy is only known to be feasible.
    """

    def __init__(self, settings: SddpSettings, problem: StagedLp, risk: RiskMeasure, context: Context) -> None:
        self._settings, self._problem, self._context = settings, problem, context
        self._pricer = pricer = Pricer(settings, problem, risk, context)
        self._rows, self._tried, self._limits = pricer.rows, pricer.tried, pricer.rows.limits
        self._is_neutral, self._has_bound = risk.is_neutral, risk.is_neutral and pricer.bounds
        self._rises = np.zeros(len(self._rows), np.int64)
        self._box = self._sizes = np.ones(len(self._rows))
        self._is_in_doubt = False

    def run(self) -> Solution:
        free = self._pricer.train(np.zeros(len(self._rows)))
        if meets(free.usage.mean, self._limits).all():
            return self._solution(Mix(free.cost, np.ones(1), free.prices, np.zeros(0)))
        sizes = np.maximum(np.abs(free.usage.mean), np.abs(self._limits))
        totals = [np.full(span.stop - span.start, sizes[span].sum() or 1.0) for span in self._rows.spans]
        self._sizes = np.concatenate(totals)
        self._box = _FIRST_SHARE * self._dearest() / self._sizes
        mix = self._generate() if self._has_bound and self._pricer.is_convex else self._bisect()
        if mix is None:
            raise self._not_found()
        return self._solution(mix)

    def _generate(self) -> Mix | None:
        """Prices are kept within a box that grows, and with several rows are smoothed toward the best so far."""
        tolerance, smooths = _EXACT_GAP if self._pricer.is_exact else _SAMPLED_GAP, False
        while self._has_room():
            boxed, last = self._boxed(), self._tried[-1]
            tried = np.array([own.prices for own in self._tried if own.has_costs])
            duals = (self._costs() + tried @ (self._uses() - self._limits).T).min(axis=1)
            is_best = boxed.value - duals.max() <= tolerance * abs(boxed.value)
            if is_best and not boxed.relief.any():
                break
            if (short := (boxed.relief > 0) & ((last.prices >= (1 - 1e-9) * self._box) | is_best)).any():
                self._raise(short)
                boxed = self._boxed()
            smooths = smooths and len(self._rows) > 1 and not boxed.relief.any()
            new = self._pricer.train((boxed.prices + tried[duals.argmax()]) / 2 if smooths else boxed.prices)
            gain = boxed.value - new.cost - boxed.prices @ (new.usage.mean - self._limits)
            smooths = gain > tolerance * abs(boxed.value)
        if best_mix(self._costs(), self._uses(), self._limits) is None:
            self._doubt()
        return best_mix(self._costs(), self._uses(), self._limits)

    def _boxed(self) -> Mix:
        mix = best_mix(self._costs(), self._uses(), self._limits, np.eye(len(self._box)), self._box)
        assert mix
        return mix

    def _bisect(self) -> Mix | None:
        low = high = self._tried[0].prices
        short = ~meets(self._tried[0].usage.mean, self._limits)
        while short.any() and self._has_room():
            self._raise(short & (high > 0))
            low, high = high, np.where(short, self._box, high)
            short = ~meets(self._pricer.train(high).usage.mean, self._limits)
            short &= not (self._pricer.is_convex and self._nearest(high, trained_only=True))
        if short.any():
            self._doubt()
            return self._nearest(high)
        low = np.where(low > 0, low, high / _RISE**3)
        while (high > _NARROWEST * low).any() and self._has_room():
            middle = np.sqrt(low * high)
            is_met = meets(self._pricer.train(middle).usage.mean, self._limits).all()
            low, high = (low, middle) if is_met else (middle, high)
        return self._nearest(high)

    def _nearest(self, prices: Floats, *, trained_only: bool = False) -> Mix | None:
        """The cheapest that meets the caps. A sample shows no nested risk, so that goes by nearness to some prices."""
        distances = np.array([np.abs(own.prices - prices).sum() / prices.sum() for own in self._tried])
        costs = self._costs() if self._is_neutral else np.where([own.has_costs for own in self._tried], distances, 1e3)
        kept = np.flatnonzero([own.has_costs or not trained_only for own in self._tried])
        weights = np.zeros(len(costs))
        if self._pricer.is_convex:
            if (mix := best_mix(costs[kept], self._uses()[kept], self._limits)) is None:
                return None
            weights[kept] = mix.weights
        elif len(kept := kept[meets(self._uses()[kept], self._limits).all(axis=1)]):
            weights[kept[costs[kept].argmin()]] = 1.0
        else:
            return None
        charged = np.array([own.prices if own.has_costs else np.nan * own.prices for own in self._tried])
        return Mix(float(weights @ self._costs()), weights, weights[weights > 0] @ charged[weights > 0], np.zeros(0))

    def _raise(self, rows: np.ndarray) -> None:
        self._rises += rows
        self._box = np.where(rows, _RISE * self._box, self._box)
        if self._rises.max() >= _RISES_UNTIL_DOUBT:
            self._doubt()

    def _doubt(self) -> None:
        if not self._is_in_doubt:
            self._is_in_doubt = True
            require_feasible(self._pricer, self._settings.most_prices)
            # With no price on what is capped, the free policy's cost may say nothing of what safety costs.
            self._box = np.maximum(self._box, _FIRST_SHARE / _RISE**2 * self._dearest() / self._sizes)

    def _has_room(self) -> bool:
        is_within = (self._box * self._sizes).max() <= _HIGHEST * self._dearest()
        return is_within and sum(own.has_costs for own in self._tried) < self._settings.most_prices

    def _dearest(self) -> float:
        return float(np.abs(self._costs()).max()) or 1.0

    def _costs(self) -> Floats:
        return np.array([own.cost for own in self._tried])

    def _uses(self) -> Floats:
        return np.array([own.usage.mean for own in self._tried])

    def _not_found(self) -> StudyError:
        least = [
            f"{self._uses()[:, span].max(axis=1).min():.6g} of {cap.name}, against {cap.limit:.10g}"
            for cap, span in zip(self._rows.caps, self._rows.spans, strict=True)
        ]
        return StudyError(
            f"no policy was found that meets the caps, and no bound shows that there is none. The least that any uses "
            f"is {' and '.join(least)}. Give it more iterations or most_prices."
        )

    def _solution(self, mix: Mix) -> Solution:
        problem = self._problem
        parts, weights = [self._tried[at] for at in np.flatnonzero(mix.weights)], mix.weights[mix.weights > 0]
        usage = parts[0].usage._replace(by_path=np.tensordot(weights, [own.usage.by_path for own in parts], 1))
        is_free = not any(own.prices.any() for own in parts)
        bounding = [own for own in self._tried if own.has_costs] if self._has_bound else self._tried[:1]
        best = max(bounding, key=lambda own: own.bound - own.prices @ self._limits)
        bound, objective = best.bound - best.prices @ self._limits, best.solution.objective
        without = "" if self._has_bound or is_free else ", without the caps"
        objective = replace(objective, value=problem.sign * bound, description=objective.description + without)
        metrics = dict(parts[0].solution.results.metrics) if is_free else self._gap(parts, weights, usage, bound)
        is_optimal = self._is_neutral and is_proved(metrics.get("tree_gap"), self._settings.gap)
        self._tell(parts, usage, metrics.get("tree_gap"), is_optimal=is_optimal, is_free=is_free)
        results = Results(metrics | self._work(), {"iterations": best.solution.results.tables["iterations"]})
        results |= (
            self._rows.results(usage, mix.prices)
            | listing(problem, verdict(is_optimal=is_optimal, is_sampled=not usage.is_exact))
            | self._prices_tried(mix)
        )
        stored = blend_as_stored(parts, weights)
        return Solution(Blend(problem, [own.policy for own in parts], weights, stored), objective, results)

    def _gap(self, parts: list[Priced], weights: Floats, usage: Usage, bound: float) -> dict[str, Metric]:
        """On a sample, each policy's Bellman residuals give its cost with far less noise than its paths do."""
        problem, value, error = self._problem, float(weights @ [own.cost for own in parts]), 0.0
        if not self._has_bound:
            return {}
        if not usage.is_exact:
            measured = [own.solution.results.metrics.get("simulated_objective") for own in parts if own.has_costs]
            if len(known := [each for each in measured if each]) < len(parts):
                return {}
            charges = weights @ [own.usage.by_path @ own.prices for own in parts]
            value = problem.sign * float(weights @ [each.value for each in known]) - float(charges.mean())
            errors = [weights @ [each.standard_error or 0 for each in known], charges.std(ddof=1) / len(charges) ** 0.5]
            error = float(np.hypot(*errors))
        scale, meaning = abs(bound) or abs(value) or 1.0, "The policy's discounted value on its own tree"
        return {
            "simulated_objective": Metric(
                problem.sign * value, problem.cost_unit, meaning, error, reward=problem.maximise
            ),
            "tree_gap": Metric(
                (value - bound) / scale, "", "How far that is from the bound, as a share of it", error / scale
            ),
        }

    def _tell(self, parts: list[Priced], usage: Usage, gap: Metric | None, *, is_optimal: bool, is_free: bool) -> None:
        context, errors = self._context, usage.errors
        for warning in dict.fromkeys(warning for own in parts if own.has_costs for warning in own.warnings):
            context.warn(warning if is_free else f"with the caps priced, {warning}")
        if gap is None and not is_free:
            reason = "" if self._has_bound else ". Under nested risk or round a cycle, the bound is that with no caps"
            context.warn(f"the policy meets the caps, and is not proved optimal{reason}")
        elif gap and not (is_optimal or is_free):
            tell = context.warn if gap.value > (self._settings.gap or WIDE_GAP) else context.note
            tell(f"the policy meets the caps, and is not proved optimal: it is {100 * gap.value:.2g} % from its bound")
        if errors is not None:
            context.note("paths of the tree that were sampled, on which the caps are met", len(usage.chances))
            for cap, span in zip(self._rows.caps, self._rows.spans, strict=True):
                is_noisy = (usage.mean + 2 * errors)[span].max() > cap.limit + 2 * _NOISY * abs(cap.limit)
                if is_noisy or usage.by_path[:, span].any(axis=1).sum() < _FEW_PATHS:
                    context.warn(
                        f"{cap.name} is met on a sample in which too few paths use any to be sure. Raise cap_paths"
                    )

    def _work(self) -> dict[str, Metric]:
        each = [own.solution.results.metrics for own in self._tried]
        counts = {
            name: replace(each[0][name], value=sum(own[name].value for own in each if name in own))
            for name in _COUNTS
            if name in each[0]
        }
        return counts | {"prices_tried": Metric(len(each), "", "Policies trained, each at its own prices for the caps")}

    def _prices_tried(self, mix: Mix) -> Results:
        problem, columns = self._problem, dict[str, list[float]]()
        for cap, span in zip(self._rows.caps, self._rows.spans, strict=True):
            prices = [
                (own.prices * self._rows.per_unit)[span].max() if own.has_costs else np.inf for own in self._tried
            ]
            columns |= {
                f"{cap.name} price": list(map(float, prices)),
                f"{cap.name} used": self._uses()[:, span].max(axis=1).tolist(),
            }
        columns |= {"mean value": (problem.sign * self._costs()).tolist(), "weight": mix.weights.tolist()}
        return Results(tables={"prices": Table(columns, {"mean value": problem.cost_unit})})
