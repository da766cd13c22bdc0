"""An input that moves between regimes, by the same rules in every cycle."""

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
        """The chance of each regime in the first period, in the long run."""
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
    """A Markov chain of regimes, with some equally likely outcomes inside each regime.

    `transition` is [period, regime, regime of the next period], and `values` is [period, regime, outcome].
    `observed` is history: one path with the inputs `period`, `regime` and `value`, and a record.
    `fit` is stored with each run. Sampled paths have the inputs `period`, `regime` and `draw`, the uniform
    number that picks the outcome. They run whole cycles, for a year, or for 1,000 steps if there is no `step`.
    `edges` [period, regime - 1] are the values that part the regimes, for a stress. By default they lie halfway.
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
        """Each value falls in whichever of this process's regimes it lies in, or nearest."""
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
