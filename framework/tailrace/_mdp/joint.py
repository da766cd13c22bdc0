"""Several series that move between regimes together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tailrace._data.calendar import Interval
from tailrace._errors import StudyError, suggest
from tailrace._mdp.regimes import Regimes
from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Paths
from tailrace._model.results import Results


@dataclass(frozen=True, eq=False)
class JointRegimeProcess(Regimes):
    """Like a `RegimeProcess`, with several correlated series: each outcome has a value of every one.

    Attributes:
        transition: [period, regime, next regime]. The transition probabilities.
        series: By name, [period, regime, outcome].
        units: By name, the unit of each series.
        step: The length of a period.
        observed: History, whose `value` is a structured array from `together`.
        fit: What to store of the fit.
        edges: By name, the boundaries of each series' bands, [period, band - 1]. A regime is a combination of bands.
        values: The series as one structured array.

    Example:
        >>> load, price = np.array([[[[5.0, 9.0]]], [[[20.0, 70.0]]]])
        >>> joint = tailrace.JointRegimeProcess(np.ones((1, 1, 1)), {"load": load, "price": price})
        >>> joint.values["price"].ravel().tolist()
        [20.0, 70.0]
    """

    label = "cyclic regime process of several series"

    transition: Floats
    series: Mapping[str, Floats]
    units: Mapping[str, str] = field(default_factory=dict)
    step: Interval | None = None
    observed: Paths | None = None
    fit: Results = field(default_factory=Results)
    edges: Mapping[str, Floats] | None = None
    values: NDArray[Any] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name, values in self.series.items():
            self._check(f"the series {name!r}", values)
        if len({values.shape for values in self.series.values()}) != 1:
            raise StudyError("there must be some series, and all with the same number of outcomes")
        object.__setattr__(self, "values", self.together(self.series))

    @staticmethod
    def together(series: Mapping[str, Floats]) -> NDArray[Any]:
        """Arrays of one shape, as one structured array with a field for each."""
        joined = np.empty(np.shape(next(iter(series.values()))), [(str(name), np.float64) for name in series])
        for name, values in series.items():
            joined[name] = values
        return joined

    @staticmethod
    def regime_of(edges: Mapping[str, Floats], period: Integers, values: NDArray[Any]) -> Integers:
        """The combination of bands that some values are in. The first series' band changes slowest."""
        bands = [(values[name][..., None] > bounds[period]).sum(axis=-1) for name, bounds in edges.items()]
        return np.asarray(np.ravel_multi_index(bands, [bounds.shape[1] + 1 for bounds in edges.values()]))

    def unit_of(self, name: str) -> str:
        """The unit of a series. An unknown name raises `StudyError`."""
        if name not in self.series:
            raise StudyError(f"the input has no series {name!r}. {suggest(name, self.series)}")
        return self.units.get(name, "")

    def adopt(self, other: Self, paths: Paths) -> Paths:
        units = ({name: process.unit_of(name) for name in process.series} for process in (self, other))
        if (len(other.values), other.step, next(units)) != (len(self.values), self.step, next(units)):
            raise StudyError("a stress must have the same cycle, step, series and units as the input.")
        return self._with_values_of(other, paths)

    def regimes_of(self, period: Integers, value: NDArray[Any]) -> Integers:
        """The regime that each value is in, in its period."""
        if self.edges is None:
            raise StudyError("the input does not say which values are in which regime.")
        return self.regime_of(self.edges, period, value)
