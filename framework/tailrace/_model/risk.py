"""The one convention for risk."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tailrace._errors import StudyError
from tailrace._model.arrays import Floats


@dataclass(frozen=True)
class MeanCvar:
    """rho[Z] = (1 - tail_weight) E[Z] + tail_weight CVaR[Z].

    CVaR is the mean of the worst `tail_size` of the outcomes, and the worst outcome if that is 0. Study
    files call these two `lambda` and `alpha`, after Shapiro, Cabral and da Costa.
    """

    tail_weight: float = 0.0
    tail_size: float = 1.0

    def __post_init__(self) -> None:
        if not (0 <= self.tail_weight <= 1 and 0 <= self.tail_size <= 1):
            raise ValueError(f"the tail's weight and size must lie between 0 and 1, not {self}")

    @property
    def is_neutral(self) -> bool:
        return self.tail_weight == 0 or self.tail_size == 1

    def weights(self, outcomes: ArrayLike, probabilities: ArrayLike | None = None, *, reward: bool = False) -> Floats:
        """The probabilities under which the mean of `outcomes` is rho. Of rewards, the lowest are the worst."""
        costs = np.asarray(outcomes, dtype=np.float64) * (-1 if reward else 1)
        chances = np.full(len(costs), 1 / len(costs)) if probabilities is None else np.asarray(probabilities, float)
        worst_first = np.argsort(-costs, kind="stable")
        reached = np.cumsum(chances[worst_first])
        share_of_tail = np.minimum(reached / self.tail_size, 1) if self.tail_size else (reached > 0) * 1.0
        tail = np.empty_like(chances)
        tail[worst_first] = np.diff(share_of_tail, prepend=0)
        return np.asarray((1 - self.tail_weight) * chances + self.tail_weight * tail)

    def value(self, outcomes: ArrayLike, probabilities: ArrayLike | None = None, *, reward: bool = False) -> float:
        """rho of the outcomes, which are equally likely unless `probabilities` are given."""
        return float(self.weights(outcomes, probabilities, reward=reward) @ np.asarray(outcomes, dtype=np.float64))

    def __str__(self) -> str:
        """In words, since other tools give the same symbols other meanings."""
        if self.is_neutral:
            return "mean"
        tail = f"mean of the worst {_percent(self.tail_size)}" if self.tail_size else "worst outcome"
        if self.tail_weight == 1:
            return tail
        return f"{_percent(1 - self.tail_weight)} mean + {_percent(self.tail_weight)} {tail}"


@dataclass(frozen=True)
class Bpoe:
    """The buffered probability that a `quantity` exceeds a `threshold`: the size of the tail whose mean is that.

    It inverts CVaR, and is never below the plain probability of exceeding the threshold.
    """

    quantity: str
    threshold: float

    def value(self, outcomes: ArrayLike, probabilities: ArrayLike | None = None) -> float:
        """Of outcomes that are equally likely, unless `probabilities` are given."""
        buffered = self.buffered(outcomes, probabilities)
        return float(np.average(buffered, weights=None if probabilities is None else np.asarray(probabilities)))

    def buffered(self, outcomes: ArrayLike, probabilities: ArrayLike | None = None) -> Floats:
        """Each outcome's max(0, 1 + gamma (outcome - threshold)), at the gamma that makes their mean least."""
        above = np.asarray(outcomes, dtype=np.float64) - self.threshold
        chances = np.full(len(above), 1 / len(above)) if probabilities is None else np.asarray(probabilities, float)
        worst_first = np.argsort(-above, kind="stable")
        # The tail starts at the outcome that first takes its mean below the threshold.
        below = np.flatnonzero(np.cumsum((chances * above)[worst_first]) < 0)
        return np.maximum(1 - above / above[worst_first[below[0]]], 0) if len(below) else np.ones(len(above))

    def __str__(self) -> str:
        return f"buffered probability that {self.quantity} exceeds {self.threshold:,.10g}, and then the mean"


Risk = MeanCvar | Bpoe


def refuse_overrides(risk: Risk) -> None:
    """Solvers read a measure's numbers and never call it, so what a subclass overrides would be ignored."""
    methods = {MeanCvar: ("weights", "value", "is_neutral"), Bpoe: ("value", "buffered")}
    for base in (base for base in methods if isinstance(risk, base)):
        if own := [name for name in methods[base] if getattr(type(risk), name) is not getattr(base, name)]:
            raise StudyError(
                f"{type(risk).__name__} overrides {' and '.join(own)} of tailrace.{base.__name__}, which the solvers "
                f"would ignore: they read only its numbers. Return a plain tailrace.{base.__name__}."
            )


def _percent(share: float) -> str:
    return f"{100 * share:.8g} %"
