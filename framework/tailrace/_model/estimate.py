"""A metric over replications that share their paths, and the difference between two such."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailrace._model.arrays import Floats
from tailrace_store.records import Metric, Run

# A variance, and the degrees of freedom that it was estimated with. One that is taken away is negative.
_Term = tuple[float, float]

_ROUNDING = 1e-13
# Two solvers that make the same decisions differ by less than this.
_SAME = 1e-11


@dataclass(frozen=True, eq=False)
class Estimate:
    """A metric's mean over replications and paths, with an error that counts both.

    Every replication is tried on the same paths, so `samples` [replication, path] are a crossed design with random
    effects. Subtracting one estimate from another pairs them, by path and by replication, as far as their shapes
    allow. `unpaired` is whatever variance the samples do not show.
    """

    value: float
    unit: str
    samples: Floats
    unpaired: tuple[_Term, ...] = ()
    sampled_on: str = ""

    @classmethod
    def of(cls, runs: Sequence[Run], name: str) -> "Estimate":
        """The metric of that name, over runs that differ only in their replication."""
        metrics = [run.estimates[name] for run in runs]
        value, unit = float(np.mean([metric.value for metric in metrics])), metrics[0].unit
        if len({len(metric.samples) for metric in metrics}) == 1 and len(metrics[0].samples) > 1:
            return cls(value, unit, np.array([metric.samples for metric in metrics]), (), metrics[0].sampled_on)
        return cls(value, unit, np.array([[metric.value] for metric in metrics]), _own_error(metrics))

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, self.unit, -self.samples, self.unpaired, self.sampled_on)

    def __sub__(self, other: "Estimate") -> "Estimate":
        value, unpaired = self.value - other.value, self.unpaired + other.unpaired
        counts = len(self.samples), len(other.samples)
        if self.pairs_with(other) and (counts[0] == counts[1] or 1 in counts):
            samples = self.samples - other.samples
            if not unpaired and np.abs(samples).max() <= _SAME * np.abs(self.samples).max() < math.inf:
                return Estimate(0.0, self.unit, 0 * samples, unpaired, self.sampled_on)
            return Estimate(value, self.unit, samples, unpaired, self.sampled_on)
        return Estimate(value, self.unit, np.array([[value]]), (*unpaired, *self._terms(), *other._terms()))

    def pairs_with(self, other: "Estimate") -> bool:
        """Whether the two have the same paths or years."""
        return (self.samples.shape[1], self.sampled_on) == (other.samples.shape[1], other.sampled_on)

    @property
    def standard_error(self) -> float:
        """Zero if nothing shows any error, as for a solver's exact value."""
        error = math.sqrt(max(sum(variance for variance, _ in (*self._terms(), *self.unpaired)), 0))
        return 0.0 if error < _ROUNDING * abs(self.value) else error

    def margin(self, confidence: float = 0.95, *, sides: int = 2) -> float:
        """How far the truth may lie from the value, by Student's t with Satterthwaite's degrees of freedom."""
        from scipy.special import stdtrit

        error = self.standard_error
        if not 0 < error < math.inf:
            return error
        spread = sum((variance / error**2) ** 2 / freedom for variance, freedom in (*self._terms(), *self.unpaired))
        freedom = max(1 / spread, 1) if spread else math.inf
        return error * float(stdtrit(freedom, 1 - (1 - confidence) / sides))

    def differs_from(self, other: "Estimate", confidence: float = 0.95) -> bool:
        """Whether the two can be told apart, by a paired test."""
        difference = self - other
        return abs(difference.value) > difference.margin(confidence)

    def only_way_from(self, other: "Estimate") -> int:
        """In how many paths or years this is higher, if it is lower in none. Negative for the reverse, and else 0.

        Rare events leave a mean's interval wide, even where one case is never the worse.
        """
        if self.samples.shape[1] < 2 or not self.pairs_with(other) or not np.isfinite(self.samples).all():
            return 0
        differences, rounding = (self - other).samples, 1e-9 * np.abs(self.samples).max()
        if differences.shape[1] < 2:
            return 0
        higher, lower = (int((sign * differences > rounding).any(axis=0).sum()) for sign in (1, -1))
        return 0 if higher and lower else higher - lower

    def _terms(self) -> list[_Term]:
        """The variance of the mean, by the analysis of variance."""
        replications, paths = self.samples.shape
        if not np.isfinite(self.samples).all():
            return []
        by_path, by_replication = self.samples.mean(axis=0), self.samples.mean(axis=1)
        terms = [
            (float(means.var(ddof=1)) / len(means), len(means) - 1.0)
            for means in (by_path, by_replication)
            if len(means) > 1
        ]
        if len(terms) < 2:
            return terms
        # Each of the two counts the interaction, so it is taken away once. Neither effect's own part may be negative.
        freedom = (replications - 1.0) * (paths - 1)
        residuals = self.samples - by_path - by_replication[:, None] + self.samples.mean()
        interaction = float((residuals**2).sum()) / freedom / self.samples.size
        return [*(max(term, (interaction, freedom)) for term in terms), (-interaction, freedom)]


def _own_error(metrics: Sequence[Metric]) -> tuple[_Term, ...]:
    """Among several replications, it shows in their spread."""
    error = metrics[0].standard_error
    return ((error**2, math.inf),) if len(metrics) == 1 and error else ()
