"""What happens to a system, and what the system then does."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tailrace._errors import StudyError, suggest
from tailrace._model.arrays import Booleans, Floats, Integers

# A shortfall this small is rounding, not lost load.
NEGLIGIBLE_SHORTFALL = 1e-7
NEGLIGIBLE_ALARM = 1e-6

_Kind = Literal["flow", "level", "shortfall"]


@dataclass(frozen=True)
class Timescale:
    """How long a step is, and the span of steps that totals are reported over, such as a year."""

    step_hours: float | None
    span: str
    span_steps: int

    @property
    def length(self) -> str:
        """The span's, in words: "a year", "24 months", "48 hours" or "12 stages"."""
        if 364 * 24 <= (self.step_hours or 0) * self.span_steps <= 366 * 24:
            return "a year"
        name = {8760.0: "year", 730.0: "month", 168.0: "week", 24.0: "day"}.get(self.step_hours or 0.0)
        count = self.span_steps * (1 if name else self.step_hours or 1)
        return f"{count:,g} {name or ('hour' if self.step_hours else 'stage')}{'s' * (count != 1)}"


@dataclass(frozen=True)
class Quantity:
    """Something that a system reports at every step.

    A `flow`, such as a cost or an energy, adds up over time. A `level`, such as storage, is averaged.
    A `shortfall` is a flow of demand that was not served: where it is positive, load is lost.
    The comparison of cases shows the cost, shortfalls, and any quantity that is a `headline`. For a quantity that
    should stay at zero, `alarm` is the warning that a run gives if it does not, and no constraint or target may be met
    by it. A report says that a case `verb` so much more or less: "curtails", for one.
    """

    unit: str
    description: str = ""
    kind: _Kind = "flow"
    headline: bool = False
    alarm: str = ""
    verb: str = ""
    reward: bool = False
    """Whether more of it is better."""
    charged: bool = False
    """Whether it is added to the objective, but kept out of the cost, as a constraint's penalty is."""

    def __post_init__(self) -> None:
        if self.kind not in get_args(_Kind):
            raise StudyError(f"there is no kind of quantity {self.kind!r}. {suggest(self.kind, get_args(_Kind))}")

    def over_span(self, timescale: Timescale) -> tuple[int, str]:
        """What turns a mean per step into the figure that is reported, and that figure's unit."""
        if self.kind == "level":
            return 1, self.unit
        return timescale.span_steps, f"{self.unit}/{timescale.span}" if self.unit else f"per {timescale.span}"


@dataclass(frozen=True, eq=False)
class Record:
    """What only history has: each step's time, whether it was observed, and whether the fit saw it.

    If the system is started afresh now and then, `episode` numbers the stretches between.
    """

    times: pd.DatetimeIndex
    observed: Booleans
    fitted: Booleans
    episode: Integers | None = None


@dataclass(frozen=True, eq=False)
class Paths:
    """The inputs that a policy is tried on, each [path, step]. History is one path, with a `record`.

    Paths that `are_given` by the user are no sample of the process, so no bound on its mean is set against them.
    """

    inputs: Mapping[str, NDArray[Any]]
    record: Record | None = None
    are_given: bool = False

    @property
    def probability(self) -> Floats | None:
        """Of each path, if they are all the scenarios of a tree. It is None for a sample, and for history."""
        return self.inputs.get("probability")


@dataclass(frozen=True, eq=False)
class PathInputs:
    """Typed access to `Paths.inputs`. Each kind of process has a dataclass of these, with a field for each array.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Weather(PathInputs):
        ...     wind_mw: Floats
        >>> paths = Weather(np.array([[3.0, 4.0]])).paths()
        >>> Weather.of(paths).wind_mw.tolist()
        [[3.0, 4.0]]
    """

    @classmethod
    def of(cls, paths: "Paths | Trajectories") -> Self:
        """The arrays of some paths, without a copy. If one that is needed is missing, that is a `StudyError`."""
        names = {each.name: each.default is MISSING for each in fields(cls)}
        if missing := [name for name, is_needed in names.items() if is_needed and name not in paths.inputs]:
            raise StudyError(f"these paths lack the inputs {', '.join(missing)}. Make them with {cls.__name__}.")
        return cls(**{name: paths.inputs[name] for name in names if name in paths.inputs})

    def paths(self, record: Record | None = None, *, are_given: bool = False) -> Paths:
        """New paths with these inputs. The arguments are those of `Paths`."""
        return Paths({name: array for name, array in vars(self).items() if array is not None}, record, are_given)

    def into(self, paths: Paths) -> Paths:
        """A copy of some paths with these inputs in place of theirs. Any other inputs are kept."""
        return replace(paths, inputs={**paths.inputs, **self.paths().inputs})


@dataclass(frozen=True, eq=False)
class Limit:
    """A cap, as a policy met it on some paths: the mean of `used` [path, step] should be at most `limit`.

    That goes for each `part` of the cycle, such as a day. `promised` is the most that the model said any would use.
    A promise that `is_exact` needs no simulation to confirm it. `part_name` is what to call a part.
    """

    used: Floats
    part: Integers
    limit: float
    unit: str
    promised: float
    is_exact: bool = True
    part_name: str = "day"


@dataclass(frozen=True, eq=False)
class Tally:
    """Lost load within steps whose hours are counted and not kept, such as whole years. Each array is [path, step].

    It has the `days` with any lost load, the `peak_days` whose peak hour has some, the unbroken spells that are
    `events`, and the longest of those. `by_month_and_hour` [12, 24] is the lost hours of a mean path.
    """

    PEAK_DAYS: ClassVar[str] = "Days that lose load at their peak of net load (LOLE at daily peaks)"

    days: Floats
    peak_days: Floats
    events: Floats
    longest_hours: Floats
    by_month_and_hour: Floats


@dataclass(frozen=True, eq=False)
class Trajectories:
    """What a policy did on some paths: the `values` of each of the `quantities`, each [path, step].

    Every system reports `cost`. `inputs` are those of the paths. A policy's `total` on each path has the mean that
    a bound is set against: it is the discounted cost, less any part that is known to have a mean of zero.

    Where a step is several load blocks, `lost_hours` are those of the blocks that lose load, and `lost_share` is their
    share of the step's. In a replay, `traces` are arrays in finer detail than the steps, each [episode, ..., time].
    A `tally` counts events within steps. `areas` are the same paths as each part of the system met them.
    """

    values: Mapping[str, Floats]
    quantities: Mapping[str, Quantity]
    timescale: Timescale
    record: Record | None = None
    limits: Mapping[str, Limit] = field(default_factory=dict)
    inputs: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    total: Floats | None = None
    lost_hours: Floats | None = None
    lost_share: Floats | None = None
    traces: Mapping[str, Floats] = field(default_factory=dict)
    tally: Tally | None = None
    areas: Mapping[str, "Trajectories"] = field(default_factory=dict)

    @property
    def probability(self) -> Floats | None:
        """Of each path, as `Paths.probability` gives it."""
        return Paths(self.inputs).probability

    def is_headline(self, name: str) -> bool:
        """A system that maximises is judged by its reward, and one that never costs anything by neither."""
        if name in ("cost", "reward"):
            return bool(self.values[name].any()) and (name == "reward" or "reward" not in self.quantities)
        return self.quantities[name].headline or self.quantities[name].kind == "shortfall"

    def alarms(self) -> dict[str, Booleans]:
        """For each quantity that should stay at zero and does not, the scored steps at which it does not."""
        scored = self.record.observed if self.record else True
        watched = (name for name, quantity in self.quantities.items() if quantity.alarm)
        return {name: steps for name in watched if (steps := (self.values[name] > NEGLIGIBLE_ALARM) & scored).any()}

    def lost_load(self) -> Booleans | None:
        """Whether any demand went unserved at each step, or None if the system reports no shortfall."""
        return lost_load(self.values, self.quantities) if shortfalls(self.quantities) else None

    def spells(self) -> Integers | None:
        """For how many steps in a row load has been lost at each step, or None likewise. A gap in history ends one."""
        lost = self.lost_load()
        return None if lost is None else run_lengths(lost & self.record.observed if self.record else lost)


def shortfalls(quantities: Mapping[str, Quantity]) -> list[str]:
    return [name for name, quantity in quantities.items() if quantity.kind == "shortfall"]


def lost_load(values: Mapping[str, Floats], quantities: Mapping[str, Quantity]) -> Booleans:
    lost = np.zeros((1,) * values["cost"].ndim, dtype=np.bool_)
    for name in shortfalls(quantities):
        lost = lost | (values[name] > NEGLIGIBLE_SHORTFALL)
    return lost


def run_lengths(flags: Booleans) -> Integers:
    """How many steps in a row have been true, up to and including each one, along each path."""
    step = np.arange(1, flags.shape[1] + 1)
    return step - np.maximum.accumulate(np.where(flags, 0, step), axis=1)
