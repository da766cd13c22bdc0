"""An input that follows a periodic Markov chain of regimes."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tailrace._data.calendar import Interval
from tailrace._data.units import convert
from tailrace._errors import StudyError
from tailrace._mdp.inputs import RegimeInputs
from tailrace._model.arrays import Floats, Integers
from tailrace._model.checks import check_distributions, check_finite
from tailrace._model.paths import Paths, Timescale
from tailrace._model.problem import Process
from tailrace._model.results import Results

_MOST_SAMPLED_STEPS = 50_000_000
_STEPS_WITHOUT_CALENDAR = 1000


class Regimes(Process):
    """What drives an MDP, whether it is one series or several."""

    transition: Floats
    values: NDArray[Any]
    step: Interval | None
    observed: Paths | None
    fit: Results

    @property
    def timescale(self) -> Timescale:
        if self.step is None:
            return Timescale(None, "step", 1)
        return Timescale(self.step.hours, "year", self.step.per_year)

    def long_run_shares(self) -> Floats:
        """The stationary distribution of the regime in the first period, [regime]."""
        from tailrace._mdp.chains import cycle_matrix, long_run_limit

        return np.asarray(long_run_limit(cycle_matrix(self.transition)).mean(axis=0))

    def sample(self, rng: np.random.Generator, count: int) -> Paths:
        from tailrace._mdp.kernels import draw_regimes

        periods = len(self.transition)
        steps = periods * math.ceil((self.step.per_year if self.step else _STEPS_WITHOUT_CALENDAR) / periods)
        if count * steps > _MOST_SAMPLED_STEPS:
            raise StudyError(
                f"{count:,} paths of {steps:,} steps are too many to hold. "
                f"The most is {_MOST_SAMPLED_STEPS // steps:,} paths"
            )
        draws = rng.random((count, 2, steps))  # Path by path, so that more paths extend fewer.
        regime = draw_regimes(self.transition, self.long_run_shares(), draws[:, 0])
        period = np.broadcast_to(np.arange(steps) % periods, regime.shape)
        return RegimeInputs(period, regime, draw=draws[:, 1].copy()).paths()

    def history(self) -> Paths | None:
        return self.observed

    def results(self) -> Results:
        return self.fit

    def _check(self, name: str, values: Floats) -> None:
        if values.ndim != 3 or self.transition.shape != (*values.shape[:2], values.shape[1]):
            raise StudyError(
                f"transition has the shape {self.transition.shape} and {name} {values.shape}. They should "
                "be [period, regime, regime] and [period, regime, outcome]"
            )
        check_finite(name, values, dict.fromkeys(("period", "regime", "outcome")))
        check_distributions("transition", self.transition, dict.fromkeys(("period", "regime", "next regime")))

    def _values_on(self, paths: Paths) -> NDArray[Any]:
        inputs = RegimeInputs.of(paths)
        if inputs.value is not None:
            return inputs.value
        outcome = (np.asarray(inputs.draw) * self.values.shape[2]).astype(np.int64)
        return np.asarray(self.values[inputs.period, inputs.regime, outcome])

    @abstractmethod
    def regimes_of(self, period: Integers, value: NDArray[Any]) -> Integers: ...

    def _with_values_of(self, other: "Regimes", paths: Paths) -> Paths:
        inputs, value = RegimeInputs.of(paths), other._values_on(paths)
        return replace(inputs, regime=self.regimes_of(inputs.period, value), value=value).into(paths)


@dataclass(frozen=True, eq=False)
class RegimeProcess(Regimes):
    """A periodic Markov chain of regimes, with equally likely outcomes within each regime. It drives a `CyclicMdp`.

    Sampled paths run whole cycles: for a year, or for 1,000 steps if there is no `step`.

    Attributes:
        transition: [period, regime, next regime]. The transition probabilities.
        values: [period, regime, outcome]. The input's values.
        unit: Their unit.
        step: The length of a period.
        observed: History: one path of `RegimeInputs` with a `value`, and a `Record`.
        fit: What to store of the fit.
        edges: [period, regime - 1]. The boundaries between regimes, for stress tests and `tailrace decide`. By default
            they lie halfway between the regimes' values.

    Example:
        >>> transition, values = np.array([[[0.9, 0.1], [0.3, 0.7]]]), np.array([[[8.0, 10.0], [14.0, 18.0]]])
        >>> tailrace.RegimeProcess(transition, values, "GW").long_run_shares().round(2).tolist()
        [0.75, 0.25]
    """

    label = "cyclic regime process"

    transition: Floats
    values: Floats
    unit: str = ""
    step: Interval | None = None
    observed: Paths | None = None
    fit: Results = field(default_factory=Results)
    edges: Floats | None = None

    def __post_init__(self) -> None:
        self._check("values", self.values)

    def to(self, unit: str) -> Self:
        """The same process in another unit."""
        observed = self.observed
        if observed is not None:
            value = convert(self._values_on(observed), self.unit, unit)
            observed = replace(RegimeInputs.of(observed), value=value).into(observed)
        edges = None if self.edges is None else convert(self.edges, self.unit, unit)
        return replace(self, values=convert(self.values, self.unit, unit), unit=unit, observed=observed, edges=edges)

    def adopt(self, other: Self, paths: Paths) -> Paths:
        """For a stress test: the `other` process's values, each in the regime of this process that it falls in."""
        if (len(other.values), other.step, other.unit) != (len(self.values), self.step, self.unit):
            raise StudyError("a stress must have the same cycle, step and unit as the input.")
        return self._with_values_of(other, paths)

    def regimes_of(self, period: Integers, value: Floats) -> Integers:
        """The regime that each value is in, in its period."""
        if (np.diff(self.values.mean(axis=2)) < 0).any():
            raise StudyError("the input's regimes are not in rising order, so a value does not show its regime.")
        regime = np.zeros(period.shape, np.int64)
        halfway = (self.values[:, :-1].max(axis=2) + self.values[:, 1:].min(axis=2)) / 2
        for edge in (halfway if self.edges is None else self.edges).T:
            regime += value > edge[period]
        return regime
