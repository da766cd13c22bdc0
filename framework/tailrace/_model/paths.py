"""Sample paths of the inputs, and the trajectories that a policy follows on them."""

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
    """The length of a step, and the span that totals are reported over.

    Attributes:
        step_hours: The hours in a step, or None if steps have no length in time.
        span: "year", "horizon" or "step".
        span_steps: The number of steps in the span.
    """

    step_hours: float | None
    span: str
    span_steps: int

    @property
    def length(self) -> str:
        """The span's length in words: "a year", "24 months", "48 hours" or "12 stages"."""
        if 364 * 24 <= (self.step_hours or 0) * self.span_steps <= 366 * 24:
            return "a year"
        name = {8760.0: "year", 730.0: "month", 168.0: "week", 24.0: "day"}.get(self.step_hours or 0.0)
        count = self.span_steps * (1 if name else self.step_hours or 1)
        return f"{count:,g} {name or ('hour' if self.step_hours else 'stage')}{'s' * (count != 1)}"


@dataclass(frozen=True)
class Quantity:
    """Something that a system reports at every step. Evaluators measure it, and constraints refer to it by name.

    Attributes:
        unit: The unit of one step's amount.
        description: What it is, for reports.
        kind: A "flow", such as a cost or an energy, is summed over time. A "level", such as storage, is averaged. A
            "shortfall" is a flow of load shed: LOLP, LOLH (LOLE) and EUE are computed from it.
        headline: Whether the comparison of cases shows it. The cost and shortfalls always are.
        alarm: For a slack that should stay at zero, such as artificial inflow, the warning to give if it does not. No
            constraint or target may be met by using such a slack.
        verb: How a report speaks of it: a case "curtails" so much less.

    Example:
        >>> shed = tailrace.Quantity("MWh", "Load shed", kind="shortfall")
        >>> shed.over_span(tailrace.Timescale(168, "year", 52))
        (52, 'MWh/year')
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
    """Whether it is a penalty: part of the objective, but not of the reported cost."""
    terminal: bool = False
    """Whether it is a terminal cost, which must be `charged`. Reports on a staged LP then use `cost_with_end_value`."""

    def __post_init__(self) -> None:
        if self.kind not in get_args(_Kind):
            raise StudyError(f"there is no kind of quantity {self.kind!r}. {suggest(self.kind, get_args(_Kind))}")
        if self.terminal and not self.charged:
            raise StudyError("a terminal value must be charged, and not added to the cost, or it would count twice.")

    def over_span(self, timescale: Timescale) -> tuple[int, str]:
        """The factor that turns a mean per step into the reported figure, and that figure's unit."""
        if self.kind == "level":
            return 1, self.unit
        return timescale.span_steps, f"{self.unit}/{timescale.span}" if self.unit else f"per {timescale.span}"


@dataclass(frozen=True, eq=False)
class Record:
    """The calendar of a historical path. Each array is [step].

    Attributes:
        times: The start of each step.
        observed: False in a gap, which is simulated through but not scored.
        fitted: True if the input model was fitted on the step. The rest are out of sample.
        episode: For a finite horizon, the number of the replay that the step is in. Each starts from the initial state.
    """

    times: pd.DatetimeIndex
    observed: Booleans
    fitted: Booleans
    episode: Integers | None = None


@dataclass(frozen=True, eq=False)
class Paths:
    """The realised inputs that a policy is simulated on.

    Attributes:
        inputs: Arrays by name, each [path, step, ...]. Make and read them with `StagedInputs`, `RegimeInputs` or your
            own `PathInputs`.
        record: Only history has one. History is a single path.
        are_given: True if they are no random sample of the process, so that no optimality gap is estimated on them.
    """

    inputs: Mapping[str, NDArray[Any]]
    record: Record | None = None
    are_given: bool = False

    @property
    def probability(self) -> Floats | None:
        """The probability of each path, if they are all the scenarios of a tree. Otherwise None."""
        return self.inputs.get("probability")


@dataclass(frozen=True, eq=False)
class PathInputs:
    """Typed access to `Paths.inputs`. Each kind of process has a dataclass of these, with a field for each array.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Weather(tailrace.PathInputs):
        ...     wind_mw: tailrace.Floats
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
    """How a simulated policy met one `Cap`.

    Attributes:
        used: [path, step]. Within each part, its mean should be at most `limit`.
        part: [path, step]. The part of the cycle or horizon, such as the day, that each step is in.
        limit: The cap's limit.
        unit: The limit's unit.
        promised: The highest mean that the model expects of any part.
        is_exact: Whether `promised` is exact, and so needs no simulation to confirm it.
        part_name: What to call a part.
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
    """Counts of lost load within steps too long to keep hour by hour, such as whole years.

    Attributes:
        days: [path, step]. Days with any lost load.
        peak_days: [path, step]. Days that lose load in their peak hour (LOLE at daily peaks).
        events: [path, step]. Unbroken runs of hours with lost load (LOLF).
        longest_hours: [path, step]. The length of the longest event.
        by_month_and_hour: [12, 24]. The mean LOLH of a path, by month and hour of the day.
    """

    PEAK_DAYS: ClassVar[str] = "Days that lose load at their peak of net load (LOLE at daily peaks)"
    """The description of a metric of `peak_days`."""

    days: Floats
    peak_days: Floats
    events: Floats
    longest_hours: Floats
    by_month_and_hour: Floats


@dataclass(frozen=True, eq=False)
class Trajectories:
    """What a policy did on some paths. It is all that an `Evaluator` sees.

    Attributes:
        values: By quantity, [path, step]. Every system reports "cost".
        quantities: The unit and kind of each.
        timescale: The length of a step, and the span to report totals over.
        record: As in `Paths`.
        limits: By the name of each cap, how it was met.
        inputs: As in `Paths`.
        total: [path]. The discounted objective to compare with a bound, less any zero-mean penalty, which serves as a
            control variate.
        lost_hours: [path, step]. Where a step has load blocks, the hours of those that shed load.
        lost_share: [path, step]. Those hours as a share of the step's.
        traces: In a replay of history, what `Stage.trace` kept, each [episode, ..., time].
        tally: Counts of events within steps.
        areas: By area, the same paths as that part of the system met them.

    Example:
        >>> quantities = {"cost": tailrace.Quantity("USD"), "shed": tailrace.Quantity("MWh", kind="shortfall")}
        >>> values = {"cost": np.ones((1, 4)), "shed": np.array([[0.0, 5.0, 2.0, 0.0]])}
        >>> tailrace.Trajectories(values, quantities, tailrace.Timescale(1, "horizon", 4)).spells().tolist()
        [[0, 1, 2, 0]]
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
        """As in `Paths`."""
        return Paths(self.inputs).probability

    def is_headline(self, name: str) -> bool:
        """Whether the comparison shows a quantity. A reward replaces the cost, and a cost of zero is left out."""
        if name in ("cost", "reward"):
            return bool(self.values[name].any()) and (name == "reward" or "reward" not in self.quantities)
        return self.quantities[name].headline or self.quantities[name].kind == "shortfall"

    def alarms(self) -> dict[str, Booleans]:
        """For each slack with an `alarm` that is ever above zero, the scored steps at which it is, [path, step]."""
        scored = self.record.observed if self.record else True
        watched = (name for name, quantity in self.quantities.items() if quantity.alarm)
        return {name: steps for name in watched if (steps := (self.values[name] > NEGLIGIBLE_ALARM) & scored).any()}

    def lost_load(self) -> Booleans | None:
        """Whether any load is shed, [path, step], or None if the system reports no shortfall."""
        return lost_load(self.values, self.quantities) if shortfalls(self.quantities) else None

    def spells(self) -> Integers | None:
        """The number of consecutive steps with load shed so far, [path, step], or None. A gap in history resets it."""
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
