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
    """The stochastic process of a system's inputs. Subclass it only for a problem form of your own."""

    label: ClassVar[str]
    """What messages call this kind of process."""

    @property
    @abstractmethod
    def timescale(self) -> Timescale:
        """The length of a step, and the span that totals are reported over."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Paths:
        """Draw `count` independent paths. With the same generator, a larger sample should extend a smaller one."""

    def history(self) -> Paths | None:
        """The historical path, with its `record`, or None if there is none."""
        return None

    def whole_history(self) -> Paths | None:
        """History in episodes from all seasons, where `history` has only the horizon's own season of each year."""
        return self.history()

    def period_at(self, moment: datetime, step: Interval) -> int:
        """The period of the year, from 0. A moment with no zone is in the standard time of history, as periods are."""
        times = pd.DatetimeIndex([moment])
        if times.tz and (history := self.history()) and history.record:
            times = times.tz_convert(history.record.times.tz)
        return int(step.period(times)[0])

    def scenarios(self, most: int) -> Paths | None:
        """Every path of the scenario tree, with its `probability`, or None if there are more than `most`."""
        return None

    def adopt(self, other: Self, paths: Paths) -> Paths:
        """For a stress test: translate `paths` of the `other` process into this one's nodes or regimes."""
        return paths

    def results(self) -> Results:
        """What to store of the fit."""
        return Results()


class Problem(ABC):
    """A system's dynamics and costs, in a form that solvers take. Subclass it for a problem form of your own."""

    label: ClassVar[str]
    """What messages call this form."""

    process: Process
    """The process that drives it."""

    @property
    def reported(self) -> dict[str, Quantity]:
        """The quantities of its trajectories, with the cost. It is empty if they are not known before simulating."""
        return {}

    def results(self) -> Results:
        """What to store of any fitting that the system did."""
        return Results()

    def doubts(self) -> list[str]:
        """Warnings of likely modelling mistakes that do not stop it from being solved."""
        return []

    def doubts_of_end(self, trajectories: Trajectories) -> Sequence[str]:
        """Warnings of end-of-horizon effects in a simulation, such as storage that is drained."""
        return []


class Policy(ABC):
    """A decision rule for operating a system, as a solver returns it."""

    @abstractmethod
    def simulate(self, paths: Paths, rng: np.random.Generator) -> Trajectories:
        """Follow the policy along each path. `rng` is for a randomised policy."""

    def decide(self, situation: Situation) -> Decision:
        """The decision in one step, for `tailrace decide`."""
        raise StudyError("this policy cannot decide from a state alone.")

    def results(self) -> Results:
        """What to store of the policy: its arrays, and what the model expects of it."""
        return Results()


@dataclass(frozen=True)
class Solution:
    """What a `Solver` returns.

    Attributes:
        policy: The policy to simulate.
        objective: The optimal value or a bound on it, in the problem's own sense.
        results: Anything else to store, such as a log of iterations.
        bound: For a solver that `gives_bound`, a function from paths to costs [path] whose mean is a lower bound on the
            expected cost of every non-anticipative policy.
        values_end: Whether the solver added a terminal value of its own, so that no end-of-horizon warning is due.
    """

    policy: Policy
    objective: Metric
    results: Results = field(default_factory=Results)
    bound: Callable[[Paths], Floats] | None = None
    values_end: bool = False
