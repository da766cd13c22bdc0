"""Distributions and uncertainty sets of price and inflow beyond the reliable horizon (Mohseni Taheri, section 4.4)."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from tailrace import EvolvingProcess, Floats, Integers, Series, StudyError
from tailrace_plugins.extras import learning

PERIODS, WEEKS = 13, 4
"""A year has 13 periods of four weeks."""

_ANTITHETIC_PAIRS = 100
_QUADRATURE_POINTS = 5
_CLUSTER_COUNTS = range(2, 7)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The outcomes of each period of the year, as `pairs` [outcome, price or inflow].

    With no `probabilities`, they are an uncertainty set, and the worst case is taken. With `transitions`
    [period, previous outcome, outcome], they are a Markov chain, and `probabilities` applies only to the very first
    period.
    """

    pairs: list[Floats]
    probabilities: Floats | None = None
    transitions: Floats | None = None

    def before_first_period(self, values: Floats) -> Floats:
        """The expectation or worst case of `values` [..., outcome], when no outcome has been observed."""
        return np.asarray(values.min(axis=-1) if self.probabilities is None else values @ self.probabilities)

    def before_period(self, period: int, values: Floats) -> Floats:
        """The same, given each previous outcome: [..., previous outcome], of length 1 if periods are independent."""
        return (
            self.before_first_period(values)[..., None]
            if self.transitions is None
            else values @ self.transitions[period].T
        )


@dataclass(frozen=True, eq=False)
class LongRun:
    """A sample of years: `logs` [year, period, price or inflow] holds the logarithms.

    Simulated prices are relative to the price level at the horizon.
    """

    logs: Floats

    @classmethod
    def of(cls, process: EvolvingProcess, years: int, inflow_to_mwh: float) -> "LongRun":
        return cls(
            np.log(simulate_long_run(process, years, inflow_to_mwh)[..., :2].swapaxes(1, 2).reshape(-1, PERIODS, 2))
        )

    @classmethod
    def observed(cls, price: Series, inflow: Series, first_week: int) -> "LongRun":
        """The whole years of a weekly history, each starting at the week of the year in which the horizon ends."""
        table = pd.concat([price.to_pandas(), inflow.to_pandas()], axis=1, sort=True)
        if not (price.step and price.step == inflow.step and price.step.per_year == PERIODS * WEEKS):
            raise StudyError("the two series of history must be weekly.", setting="price_history")
        starts = np.flatnonzero(price.step.period(pd.DatetimeIndex(table.index)) == first_week)
        years = [table.to_numpy()[start : start + PERIODS * WEEKS] for start in starts]
        whole = [year for year in years if len(year) == PERIODS * WEEKS and (year > 0).all()]
        if len(whole) < 3:
            raise StudyError(
                "price_history and inflow_history need three whole years in common, with every value above zero.",
                setting="price_history",
            )
        return cls(np.log(np.array(whole).reshape(-1, PERIODS, WEEKS, 2).mean(axis=2)))

    def nominal(self) -> Outcomes:
        """Independent lognormals, by Gauss-Hermite quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
        return Outcomes(
            self._at(np.array(list(product(nodes, nodes)))), np.outer(weights, weights).ravel() / (2 * np.pi)
        )

    def box(self, radius: float) -> Outcomes:
        """The worst case over a box. The value increases with price and inflow, so that is the lowest corner."""
        return Outcomes(self._at(np.full((1, 2), -radius)))

    def centres(self, history: "LongRun", *, mixture: bool) -> tuple[Outcomes, list[int]]:
        """An uncertainty set of the cluster centres of each quarter's history, and each quarter's number of centres.

        History is standardised by period before clustering. The centres are then given this sample's mean and
        deviation.
        """
        standard = (history.logs - history.logs.mean(axis=0)) / np.maximum(history.logs.std(axis=0), 1e-12)
        quarter = np.arange(PERIODS) * 4 // PERIODS
        centres = [_clustered(standard[:, quarter == each].reshape(-1, 2), mixture) for each in range(4)]
        return Outcomes([self._at(centres[each])[period] for period, each in enumerate(quarter)]), list(
            map(len, centres)
        )

    def _at(self, deviations: Floats) -> list[Floats]:
        """The pairs of each period, at standardised `deviations` [outcome, price or inflow] of the logarithms."""
        return list(np.exp(self.logs.mean(axis=0)[:, None] + self.logs.std(axis=0)[:, None] * deviations))


def simulate_long_run(process: EvolvingProcess, years: int, inflow_to_mwh: float) -> Floats:
    """Simulate the input model from its mean at the horizon: [year, period, path, price or inflow or level].

    Prices and levels are relative to the first level, and inflows are in MWh a period. Shocks are antithetic and have a
    fixed seed, so that two models are compared on common random numbers.
    """
    evolution, last = process.evolution, process.last_stage
    shocks = np.random.default_rng(0).standard_normal((years * PERIODS * WEEKS, _ANTITHETIC_PAIRS, evolution.shocks))
    start, columns = process.nodes[last].noise.values, [process.column("price"), process.column("inflow")]
    values, weekly = np.repeat(start, 2 * _ANTITHETIC_PAIRS, axis=0), []
    for week, shock in enumerate(shocks):
        weekly.append(np.column_stack([values[:, columns], level(process, values)]))
        values = evolution.advance(last + week, values, np.vstack([shock, -shock]))
    per_level = 1 / level(process, start[0])
    by_period = np.array(weekly).reshape(years, PERIODS, WEEKS, -1, 3).mean(axis=2)
    if by_period.min() <= 0:
        raise StudyError("to value the years beyond the horizon, prices and inflows must be above zero.")
    return np.asarray(by_period * (per_level, WEEKS * inflow_to_mwh, per_level))


def level(process: EvolvingProcess, noise: Floats) -> Floats:
    """The level that long-run prices are proportional to: exp of the price's long-term factor, or 1 without one."""
    names = process.evolution.names
    return np.exp(noise[..., names.index("price long")]) if "price long" in names else np.ones(noise.shape[:-1])


def _clustered(points: Floats, mixture: bool) -> Floats:
    """The centres of the k-means or Gaussian-mixture clustering with the best silhouette score."""
    purpose = "a valuation over clusters"
    silhouette = learning("sklearn.metrics", purpose).silhouette_score

    def fitted(count: int) -> tuple[Floats, Integers]:
        if mixture:
            model = learning("sklearn.mixture", purpose).GaussianMixture(count, n_init=3, random_state=0).fit(points)
            return model.means_, model.predict(points)
        model = learning("sklearn.cluster", purpose).KMeans(count, n_init=3, random_state=0).fit(points)
        return model.cluster_centers_, model.labels_

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", learning("sklearn.exceptions", purpose).ConvergenceWarning)
        fits = [fitted(count) for count in _CLUSTER_COUNTS if count < len(np.unique(points, axis=0))]
    scored = [(silhouette(points, labels), centres) for centres, labels in fits if len(set(labels)) > 1]
    return max(scored, key=lambda pair: pair[0])[1] if scored else np.unique(points, axis=0)
