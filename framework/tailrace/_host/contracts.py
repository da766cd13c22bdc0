"""What each kind of component must do.

files -> Reader -> Series -> InputModel -> Process -> System -> Problem
Problem + Objective + Constraints -> Solver -> Policy
Policy + Paths -> Trajectories -> Evaluator -> Results
A Search proposes settings, and each proposal is one such run. A Figure draws what the store has.

A component that finds the study or its data wrong raises `StudyError`. Everything but `Solver.solve` and
`Evaluator.measure` is called before any case is solved, so that such errors stop the study at once.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Generic, get_args

from typing_extensions import TypeVar

from tailrace._data.files import DataFile
from tailrace._data.series import Series, Survey
from tailrace._errors import StudyError
from tailrace._host.canvas import Canvas, Chart
from tailrace._host.component import Component
from tailrace._host.context import Arrays, Context
from tailrace._host.searching import SearchSettings
from tailrace._host.typed import TypedContract
from tailrace._model.arrays import Floats
from tailrace._model.paths import Paths, Trajectories
from tailrace._model.problem import Policy, Problem, Process, Solution
from tailrace._model.results import Results
from tailrace._model.risk import MeanCvar, Risk, RiskMeasure
from tailrace._model.verdict import Exploration
from tailrace_store.records import Table

_Input = TypeVar("_Input", bound=Process | None, default=Any)
_Process = TypeVar("_Process", bound=Process, default=Process, covariant=True)
_Form = TypeVar("_Form", bound=Problem, default=Any)
_Risk = TypeVar("_Risk", bound=Risk, default=Any)


class Reader(Component):
    """Makes a series, from files or from other series."""

    kind = "reader"
    general: ClassVar[bool] = False
    """Whether it would take a file of almost any layout, and so is asked to `survey` one last."""

    @classmethod
    def survey(cls, file: DataFile, given: Mapping[str, Any], context: Context) -> Survey | None:
        """For `tailrace data inspect`: how this reader would read a file, or None if it is not its kind."""
        return None

    @abstractmethod
    def read(self, context: Context) -> Series:
        """Count whatever is left out with `context.note`."""


class InputModel(TypedContract, Generic[_Process]):
    """Makes the random process that drives a system."""

    kind = "input"
    gives: ClassVar[type[Process]]

    @abstractmethod
    def fit(self, context: Context) -> _Process: ...

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        return ("gives",)


class System(TypedContract, Generic[_Input, _Form]):
    """States the dynamics and costs of what is operated."""

    kind = "system"
    takes: ClassVar[type[Process] | None]
    """The kind of process that it needs, or None if it needs no input."""
    form: ClassVar[type[Problem]]
    default_solver: ClassVar[str] = ""
    """The solver of a study that names none, if not the default for the form."""

    @abstractmethod
    def build(self, process: _Input, context: Context) -> _Form:
        """`process` is of the kind in `takes`."""

    def under(self, process: _Input, context: Context) -> Process:
        """What the system would meet if a stress's `process` were true. Leave out any caution that it plans with."""
        return self.build(process, context).process

    def write_back(self, traces: Mapping[str, Floats], episode: int, suffix: str, context: Context) -> bytes:
        """The user's own model, as a file with that ending, holding what its stages traced in an episode from 0."""
        raise StudyError(f"{self.name!r} has no file of its own to write a dispatch into.")

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        return ("takes", "form")


class Objective(TypedContract, Generic[_Risk]):
    """Says how to weigh good outcomes against bad."""

    kind = "objective"
    default: ClassVar[bool] = False
    """Whether a study that names no objective gets this one."""

    gives: ClassVar[type[Risk]] = RiskMeasure

    @abstractmethod
    def risk(self, context: Context) -> _Risk: ...

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        return ("gives",)


class Constraint(TypedContract, Generic[_Form]):
    """Restricts a problem."""

    kind = "constraint"
    form: ClassVar[type[Problem]]

    @abstractmethod
    def apply(self, problem: _Form, context: Context) -> _Form:
        """`problem` is of the kind in `form`. Return a new one, since cases share it.

        Every `Constrainable` has `with_cap`. A `StagedLp` also has `extended`, for rows of your own.
        """

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        return ("form",)


class Solver(TypedContract, Generic[_Form, _Risk]):
    """Finds a policy."""

    kind = "solver"
    form: ClassVar[type[Problem]]
    takes: ClassVar[tuple[type[Risk], ...]] = (MeanCvar,)
    """The kinds of risk that it can minimise. To take any `RiskMeasure` is to call it, and never read its fields."""
    takes_caps: ClassVar[bool] = False
    """Whether it meets a staged LP's `caps`, which limit means. Those of an MDP, every solver must."""
    is_exact: ClassVar[bool] = False
    """Whether its objective is the optimum, and not a bound or an estimate."""
    gives_bound: ClassVar[bool] = False
    """Whether its solution has a `bound`."""
    risk_over: ClassVar[str]
    """What the risk is taken over, to follow the objective in a sentence: "nested at each stage"."""
    default: ClassVar[bool] = False
    """Whether a study of this form that names no solver gets this one."""

    def check(self, problem: _Form, risk: _Risk, context: Context) -> None:
        """Refuse what this solver cannot do."""

    @abstractmethod
    def solve(self, problem: _Form, risk: _Risk, context: Context) -> Solution:
        """`problem` is of the kind in `form`, and `risk` of one in `takes`. With no policy, raise `InfeasibleError`."""

    def restore(self, problem: _Form, risk: _Risk, arrays: Arrays, context: Context) -> Policy:
        """For `decide`: the policy of a stored run of this problem, from that run's `arrays`, with no solving."""
        raise StudyError(f"{self.name!r} stores no policy that could decide later.")

    @classmethod
    def policy_table(cls, arrays: Arrays) -> Table | None:
        """For `tailrace export RUN policy`: a stored run's policy as a table, made from that run's `arrays`."""
        return None

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        return ("form", "takes")

    @classmethod
    def _as_declared(cls, name: str, argument: Any) -> object:
        return (get_args(argument) or (argument,)) if name == "takes" else argument


class Evaluator(Component):
    """Tries a policy on some paths, and measures what it does."""

    kind = "evaluator"
    wording: ClassVar[str] = ""
    """How its figures were found, to follow "Figures are" in a report: "simulated". By default, "by" and its name."""

    def check(self, problem: Problem, context: Context) -> None:
        """Raise a StudyError, before anything is solved, if the settings do not suit the problem."""

    @classmethod
    def settings_for_batch(cls, number: int, paths: int) -> Mapping[str, Any] | None:
        """For a search that trains on mini-batches: the settings that draw so many `paths`, independent for each
        `number` from 1. It is None if the evaluator does not sample."""
        return None

    @abstractmethod
    def paths(self, process: Process, context: Context) -> Paths:
        """Cases with the same process and settings share the answer."""

    @abstractmethod
    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        """The evaluator's name is put in front of each result's."""


class Search(SearchSettings):
    """Chooses among settings by trying them."""

    kind = "search"

    def most_trials(self) -> int:
        """How many it could propose in all. By default, every combination of `over`."""
        return self.grid_size

    def also_sets(self) -> Sequence[str]:
        """The keys that its proposals may have, besides those of `over`."""
        return ()

    @abstractmethod
    def explore(self) -> Exploration:
        """A generator. It yields lists of settings to try, is sent their trials, and returns its verdict.

        The same trials must lead to the same proposals, since that is how an interrupted search finds its way back.
        """


class Figure(Component):
    """Draws a study's stored results."""

    kind = "figure"

    @abstractmethod
    def draw(self, canvas: Canvas) -> Iterable[Chart]:
        """Any number of charts, and none if the study has nothing of the kind."""
