"""Processes, problems and policies: what each form must supply."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from tailrace._data.calendar import Interval
from tailrace._errors import StudyError
from tailrace._model.arrays import Floats
from tailrace._model.decision import Decision, Situation
from tailrace._model.paths import Paths, Quantity, Timescale, Trajectories
from tailrace._model.results import Results
from tailrace_store.records import Metric


class Process(ABC):
    """A random input, as an input model fits it."""

    label: ClassVar[str]
    """What messages call this kind of process."""

    @property
    @abstractmethod
    def timescale(self) -> Timescale: ...

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Paths:
        """Independent paths."""

    def history(self) -> Paths | None:
        """What really happened, if that is known."""
        return None

    def whole_history(self) -> Paths | None:
        """The same, even where a short horizon covers only one season of each year."""
        return self.history()

    def period_at(self, moment: datetime, step: Interval) -> int:
        """The period of the year, from 0. A moment with no zone is in the standard time of history, as periods are."""
        times = pd.DatetimeIndex([moment])
        if times.tz and (history := self.history()) and history.record:
            times = times.tz_convert(history.record.times.tz)
        return int(step.period(times)[0])

    def scenarios(self, most: int) -> Paths | None:
        """Every path, with its chance in the input `probability`, if there are no more than so many."""
        return None

    def adopt(self, other: Self, paths: Paths) -> Paths:
        """Another process's paths, as a policy that was made for this one would see them."""
        return paths

    def results(self) -> Results:
        """What to store of the fit."""
        return Results()


class Problem(ABC):
    """A system's dynamics, in a form that solvers take."""

    label: ClassVar[str]
    """What messages call this form."""

    process: Process

    @property
    def reported(self) -> dict[str, Quantity]:
        """The cost and the other quantities that its trajectories will have, or none if only a simulation shows."""
        return {}

    def results(self) -> Results:
        """What to store of any fitting that the system did."""
        return Results()

    def doubts(self) -> list[str]:
        """What can be solved, but looks like a slip of the author's. Each becomes a warning."""
        return []

    def doubts_of_end(self, trajectories: Trajectories) -> Sequence[str]:
        """Warnings of what a policy did only because the problem ends."""
        return []


class Policy(ABC):
    """A way to operate a system."""

    @abstractmethod
    def simulate(self, paths: Paths, rng: np.random.Generator) -> Trajectories:
        """Follow the policy along each path. `rng` makes any choice that the policy leaves to chance."""

    def decide(self, situation: Situation) -> Decision:
        """What it does in one step, as it would in a simulation."""
        raise StudyError("this policy cannot decide from a state alone.")

    def results(self) -> Results:
        """What to store of the policy: its arrays, and what it promises."""
        return Results()


@dataclass(frozen=True)
class Solution:
    """A solver's answer: the policy, the optimal value or a bound on it, and whatever else is worth keeping.

    `bound` gives each of some paths a cost whose mean no policy can beat. A solver that `values_end` has added an
    end value of its own.
    """

    policy: Policy
    objective: Metric
    results: Results = field(default_factory=Results)
    bound: Callable[[Paths], Floats] | None = None
    values_end: bool = False
