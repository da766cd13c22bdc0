"""The mean of a metric over replications and paths, and paired differences between such means."""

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
    """The mean of a metric over replications and paths, with a standard error that counts both sources of variance.

    Every replication is simulated on the same paths, so the samples are a crossed random-effects design. Subtracting
    two estimates pairs them by path and by replication, as far as their shapes allow.

    Attributes:
        value: The mean.
        unit: The metric's unit.
        samples: [replication, path].
        unpaired: Variance that the samples do not show, as pairs of a variance and its degrees of freedom.
        sampled_on: As in `Metric`.

    Example:
        >>> base = tailrace.Estimate(20.0, "USD", np.array([[10.0, 20.0, 30.0]]))
        >>> safer = tailrace.Estimate(22.0, "USD", np.array([[12.1, 22.0, 31.9]]))
        >>> (safer - base).value, round((safer - base).margin(), 2), safer.differs_from(base)
        (2.0, 0.25, True)
    """

    value: float
    unit: str
    samples: Floats
    unpaired: tuple[_Term, ...] = ()
    sampled_on: str = ""

    @classmethod
    def of(cls, runs: Sequence[Run], name: str) -> "Estimate":
        """The estimate of the metric called `name`, over `runs` that differ only in their replication."""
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
        """It is zero for an exact value, such as a solver's optimum."""
        error = math.sqrt(max(sum(variance for variance, _ in (*self._terms(), *self.unpaired)), 0))
        return 0.0 if error < _ROUNDING * abs(self.value) else error

    def margin(self, confidence: float = 0.95, *, sides: int = 2) -> float:
        """The half-width of a confidence interval, by Student's t with Satterthwaite's degrees of freedom.

        Args:
            confidence: The interval's level.
            sides: 1 for a one-sided bound.
        """
        from scipy.special import stdtrit

        error = self.standard_error
        if not 0 < error < math.inf:
            return error
        spread = sum((variance / error**2) ** 2 / freedom for variance, freedom in (*self._terms(), *self.unpaired))
        freedom = max(1 / spread, 1) if spread else math.inf
        return error * float(stdtrit(freedom, 1 - (1 - confidence) / sides))

    def differs_from(self, other: "Estimate", confidence: float = 0.95) -> bool:
        """Whether the difference is significant at that confidence, by a paired t-test."""
        difference = self - other
        return abs(difference.value) > difference.margin(confidence)

    def only_way_from(self, other: "Estimate") -> int:
        """Pathwise dominance: the number of paths or years on which this is higher, if it is lower on none.

        The count is negative for the reverse, and 0 if neither dominates. Rare events leave a mean's interval wide even
        where one case is never the worse.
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
    """The standard error of a single run. With several replications, it is already in their spread."""
    error = metrics[0].standard_error
    return ((error**2, math.inf),) if len(metrics) == 1 and error else ()
