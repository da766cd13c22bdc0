"""Risk measures, and the one convention for CVaR."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from tailrace._errors import StudyError
from tailrace._model.arrays import Floats

_ROUNDING = 1e-9


class RiskMeasure(ABC):
    """A convex risk measure of cost, given by its dual representation: how it reweights the outcomes.

    Define `weights`. Define `value` too if the measure is not coherent, so that its value is not the weighted mean. It
    must never be below the expectation. `__str__` is what reports call it.

    Example:
        >>> class Worst(tailrace.RiskMeasure):
        ...     def weights(self, outcomes, probabilities):
        ...         return np.arange(len(outcomes)) == np.argmax(outcomes)
        >>> Worst().value(np.array([1.0, 5.0]), np.array([0.9, 0.1]))
        5.0
    """

    @abstractmethod
    def weights(self, outcomes: Floats, probabilities: Floats) -> Floats:
        """The risk-adjusted probabilities, [outcome]. They must be a subgradient of `value` at these outcomes.

        Args:
            outcomes: [outcome]. Costs, so the highest is the worst.
            probabilities: [outcome]. Their nominal probabilities.
        """

    def value(self, outcomes: Floats, probabilities: Floats) -> float:
        """The measure of costs that have these `outcomes` and `probabilities`."""
        return float(np.dot(self.weights(outcomes, probabilities), outcomes))

    @property
    def is_neutral(self) -> bool:
        """Whether it is the expectation."""
        return False

    def reweigh(self, outcomes: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        """What solvers call: a supporting hyperplane of the measure at each of many cost vectors.

        Args:
            outcomes: [instance, outcome]. Costs.
            probabilities: [outcome]. Their nominal probabilities.

        Returns:
            The checked `weights`, [instance, outcome], and the offsets, [instance]. An offset is the value less the
            weighted mean, and is zero for a coherent measure.
        """
        weights, offsets = np.empty(outcomes.shape), np.zeros(len(outcomes))
        has_own_value = type(self).value not in (RiskMeasure.value, MeanCvar.value)
        for instance, costs in enumerate(outcomes):
            adjusted = np.asarray(self.weights(costs.copy(), probabilities.copy()), np.float64)
            if adjusted.shape != costs.shape or not (
                adjusted.min() >= -_ROUNDING and abs(adjusted.sum() - 1) <= _ROUNDING
            ):
                raise StudyError(
                    f"{type(self).__name__}.weights must give a probability for each outcome, and those sum to 1. For "
                    f"the costs {in_brief(costs)} it gives {in_brief(adjusted)}."
                )
            weights[instance] = np.maximum(adjusted, 0)
            if has_own_value:
                offsets[instance] = self.value(costs.copy(), probabilities.copy()) - adjusted @ costs
                if not np.isfinite(offsets[instance]):
                    raise StudyError(f"{type(self).__name__}.value is not finite for the costs {in_brief(costs)}.")
        return weights, offsets

    def __str__(self) -> str:
        return f"risk measure {type(self).__name__}"


@dataclass(frozen=True)
class MeanCvar(RiskMeasure):
    """rho[Z] = (1 - tail_weight) E[Z] + tail_weight CVaR[Z], after Shapiro, Cabral and da Costa.

    Attributes:
        tail_weight: A study's `lambda`, from 0 to 1.
        tail_size: A study's `alpha`. CVaR is the mean of this worst share of outcomes, and the worst case at 0.

    Example:
        >>> tailrace.MeanCvar(tail_weight=0.5, tail_size=0.25).value([0, 0, 0, 8])
        5.0
    """

    tail_weight: float = 0.0
    tail_size: float = 1.0

    def __post_init__(self) -> None:
        if not (0 <= self.tail_weight <= 1 and 0 <= self.tail_size <= 1):
            raise ValueError(f"the tail's weight and size must lie between 0 and 1, not {self}")

    @cached_property
    def is_plain(self) -> bool:
        """Whether a solver may read its two numbers, since no subclass overrides how it weighs outcomes."""
        return not _overridden(self, MeanCvar, ("weights", "value", "reweigh"))

    @property
    def is_neutral(self) -> bool:
        return self.is_plain and (self.tail_weight == 0 or self.tail_size == 1)

    def weights(self, outcomes: ArrayLike, probabilities: ArrayLike | None = None, *, reward: bool = False) -> Floats:
        """The risk-adjusted probabilities. With `reward`, the lowest outcomes are the worst."""
        costs = np.asarray(outcomes, dtype=np.float64) * (-1 if reward else 1)
        nominal = _or_uniform(probabilities, len(costs))
        worst_first = np.argsort(-costs, kind="stable")
        reached = np.cumsum(nominal[worst_first])
        share_of_tail = np.minimum(reached / self.tail_size, 1) if self.tail_size else (reached > 0) * 1.0
        tail = np.empty_like(nominal)
        tail[worst_first] = np.diff(share_of_tail, prepend=0)
        return np.asarray((1 - self.tail_weight) * nominal + self.tail_weight * tail)

    def value(self, outcomes: ArrayLike, probabilities: ArrayLike | None = None, *, reward: bool = False) -> float:
        """rho of the outcomes, which are equally likely unless `probabilities` are given."""
        costs = np.asarray(outcomes, dtype=np.float64) * (-1 if reward else 1)
        nominal = _or_uniform(probabilities, len(costs))
        return super().value(costs, nominal) * (-1 if reward else 1)

    def reweigh(self, outcomes: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        if not self.is_plain:
            return super().reweigh(outcomes, probabilities)
        return _compiled()(
            outcomes, probabilities, 0.0 if self.is_neutral else float(self.tail_weight), float(self.tail_size)
        )

    def __str__(self) -> str:
        """In words, since other tools give the same symbols other meanings."""
        if not self.is_plain:
            return super().__str__()
        if self.is_neutral:
            return "mean"
        tail = f"mean of the worst {_percent(self.tail_size)}" if self.tail_size else "worst outcome"
        if self.tail_weight == 1:
            return tail
        return f"{_percent(1 - self.tail_weight)} mean + {_percent(self.tail_weight)} {tail}"


@dataclass(frozen=True)
class Bpoe:
    """The buffered probability of exceedance (bPOE): the size of the tail whose mean is the threshold.

    It is the inverse of CVaR, and an upper bound on the probability of exceeding the threshold.

    Attributes:
        quantity: The name of the quantity.
        threshold: In that quantity's unit.

    Example:
        >>> tailrace.Bpoe("curtailed_energy", threshold=4.0).value([0, 0, 0, 8])
        0.5
    """

    quantity: str
    threshold: float

    def value(self, outcomes: ArrayLike, probabilities: ArrayLike | None = None) -> float:
        """The bPOE of some outcomes, which are equally likely unless `probabilities` are given."""
        buffered = self.buffered(outcomes, probabilities)
        return float(np.average(buffered, weights=None if probabilities is None else np.asarray(probabilities)))

    def buffered(self, outcomes: ArrayLike, probabilities: ArrayLike | None = None) -> Floats:
        """Each outcome's max(0, 1 + gamma (outcome - threshold)), at the gamma that makes their mean least."""
        above = np.asarray(outcomes, dtype=np.float64) - self.threshold
        nominal = _or_uniform(probabilities, len(above))
        worst_first = np.argsort(-above, kind="stable")
        # The tail starts at the outcome that first takes its mean below the threshold.
        below = np.flatnonzero(np.cumsum((nominal * above)[worst_first]) < 0)
        return np.maximum(1 - above / above[worst_first[below[0]]], 0) if len(below) else np.ones(len(above))

    def __str__(self) -> str:
        return f"buffered probability that {self.quantity} exceeds {self.threshold:,.10g}, and then the mean"


Risk = RiskMeasure | Bpoe


def kind_of(risk: Risk) -> type[Risk]:
    """The kind of risk that a solver must declare to minimise this one. A subclass with its own maths is general."""
    if isinstance(risk, MeanCvar) and not risk.is_plain:
        return RiskMeasure
    if isinstance(risk, Bpoe) and (methods := _overridden(risk, Bpoe, ("value", "buffered"))):
        raise StudyError(
            f"{type(risk).__name__} overrides {' and '.join(methods)} of tailrace.Bpoe, which solvers would ignore: "
            "they read only its numbers. Return a plain tailrace.Bpoe."
        )
    return type(risk)


def in_brief(values: Floats) -> str:
    return np.array2string(values, precision=6, threshold=8, separator=", ", max_line_width=200)


def _or_uniform(probabilities: ArrayLike | None, count: int) -> Floats:
    return np.full(count, 1 / count) if probabilities is None else np.asarray(probabilities, np.float64)


def _overridden(risk: Risk, base: type, methods: tuple[str, ...]) -> list[str]:
    return [name for name in methods if getattr(type(risk), name) is not getattr(base, name)]


@cache
def _compiled() -> Callable[[Floats, Floats, float, float], tuple[Floats, Floats]]:
    from tailrace._model.cvar import mean_cvar_weights  # It loads Numba.

    return mean_cvar_weights


def _percent(share: float) -> str:
    return f"{100 * share:.8g} %"
