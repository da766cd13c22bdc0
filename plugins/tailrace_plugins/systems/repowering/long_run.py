"""What prices and inflows may be beyond the reliable horizon (Mohseni Taheri, section 4.4)."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from tailrace import EvolvingProcess, Floats, Integers, Series, StudyError
from tailrace_plugins.extras import learning

PERIODS, WEEKS = 13, 4
"""A year has 13 periods of four weeks."""

_PAIRS_OF_PATHS = 100
_POINTS = 5
_CLUSTER_COUNTS = range(2, 7)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """For each period of the year, some pairs of a price and an inflow. With no `chances`, the worst is taken.

    With `moves` [period, outcome before, outcome], which weigh each outcome by the one before it, the chances are only
    those of the very first period.
    """

    pairs: list[Floats]
    chances: Floats | None = None
    moves: Floats | None = None

    def unseen(self, values: Floats) -> Floats:
        """What `values` [..., outcome] are worth when no outcome has been seen."""
        return np.asarray(values.min(axis=-1) if self.chances is None else values @ self.chances)

    def foreseen(self, period: int, values: Floats) -> Floats:
        """The same from each outcome of the period before, or from one that stands for all."""
        return self.unseen(values)[..., None] if self.moves is None else values @ self.moves[period].T


@dataclass(frozen=True, eq=False)
class LongRun:
    """`logs` is [year, period, price or inflow]. The price is a share of the level at the horizon."""

    logs: Floats

    @classmethod
    def of(cls, process: EvolvingProcess, years: int, per_inflow: float) -> "LongRun":
        return cls(np.log(run_on(process, years, per_inflow)[..., :2].swapaxes(1, 2).reshape(-1, PERIODS, 2)))

    @classmethod
    def observed(cls, price: Series, inflow: Series, first_week: int) -> "LongRun":
        """Whole years of weekly history, from the horizon's week of the year on."""
        table = pd.concat([price.to_pandas(), inflow.to_pandas()], axis=1, sort=True)
        if not (price.step and price.step == inflow.step and price.step.per_year == PERIODS * WEEKS):
            raise StudyError("the two series of history must be weekly.", setting="price_history")
        starts = np.flatnonzero(price.step.period(pd.DatetimeIndex(table.index)) == first_week)
        years = [table.to_numpy()[start : start + PERIODS * WEEKS] for start in starts]
        whole = [year for year in years if len(year) == PERIODS * WEEKS and (year > 0).all()]
        if len(whole) < 3:
            raise StudyError(
                "this and inflow_history need three whole years in common, with every value above zero.",
                setting="price_history",
            )
        return cls(np.log(np.array(whole).reshape(-1, PERIODS, WEEKS, 2).mean(axis=2)))

    def nominal(self) -> Outcomes:
        """Independent lognormals, by Gauss-Hermite quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(_POINTS)
        return Outcomes(
            self._at(np.array(list(product(nodes, nodes)))), np.outer(weights, weights).ravel() / (2 * np.pi)
        )

    def box(self, radius: float) -> Outcomes:
        """More water and a higher price never hurt, so the worst of a box is at its lowest corner."""
        return Outcomes(self._at(np.full((1, 2), -radius)))

    def centres(self, history: "LongRun", *, mixture: bool) -> tuple[Outcomes, list[int]]:
        """Of each quarter's history, with how many there are. Each period's own mean and spread are taken out first."""
        standard = (history.logs - history.logs.mean(axis=0)) / np.maximum(history.logs.std(axis=0), 1e-12)
        quarter = np.arange(PERIODS) * 4 // PERIODS
        found = [_clustered(standard[:, quarter == each].reshape(-1, 2), mixture) for each in range(4)]
        return Outcomes([self._at(found[each])[period] for period, each in enumerate(quarter)]), list(map(len, found))

    def _at(self, deviations: Floats) -> list[Floats]:
        return list(np.exp(self.logs.mean(axis=0)[:, None] + self.logs.std(axis=0)[:, None] * deviations))


def run_on(process: EvolvingProcess, years: int, per_inflow: float) -> Floats:
    """The input model, from its mean at the horizon: [year, period, path, price or inflow or level].

    Prices and levels are shares of the first level. Shocks come in opposite pairs and are always the same, so two
    models differ here only as the models do.
    """
    evolution, last = process.evolution, process.last_stage
    shocks = np.random.default_rng(0).standard_normal((years * PERIODS * WEEKS, _PAIRS_OF_PATHS, evolution.shocks))
    start, columns = process.nodes[last].noise.values, [process.column("price"), process.column("inflow")]
    values, weekly = np.repeat(start, 2 * _PAIRS_OF_PATHS, axis=0), []
    for week, own in enumerate(shocks):
        weekly.append(np.column_stack([values[:, columns], level(process, values)]))
        values = evolution.advance(last + week, values, np.vstack([own, -own]))
    per_level = 1 / level(process, start[0])
    by_period = np.array(weekly).reshape(years, PERIODS, WEEKS, -1, 3).mean(axis=2)
    if by_period.min() <= 0:
        raise StudyError("to value the years beyond the horizon, prices and inflows must be above zero.")
    return np.asarray(by_period * (per_level, WEEKS * per_inflow, per_level))


def level(process: EvolvingProcess, noise: Floats) -> Floats:
    """What the long run's prices are in proportion to: the price's long factor, if it has one."""
    names = process.evolution.names
    return np.exp(noise[..., names.index("price long")]) if "price long" in names else np.ones(noise.shape[:-1])


def _clustered(points: Floats, mixture: bool) -> Floats:
    """The centres of the clustering with the best silhouette."""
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
