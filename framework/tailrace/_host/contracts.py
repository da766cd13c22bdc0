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
    """Makes a time series from files or from other series. A study uses it in `[series.NAME]`.

    Example:
        >>> class Scaled(tailrace.Reader):
        ...     '''Another series times a factor.'''
        ...     name = "scaled"
        ...     of: tailrace.SeriesName = tailrace.setting(description="The series to scale")
        ...     factor: float = tailrace.setting(description="The factor")
        ...     def read(self, context):
        ...         base = context.series[self.of]
        ...         return tailrace.Series(base.times, self.factor * base.values, base.unit, base.step)
        >>> import pandas as pd
        >>> load = tailrace.Series(pd.DatetimeIndex(["2030-01-01"], tz="UTC"), np.array([50.0]), "MW", None)
        >>> Scaled(of="load", factor=2).read(tailrace.Context(series={"load": load})).values.tolist()
        [100.0]
        >>> tailrace.testing.check_reader(Scaled(of="load", factor=2), series={"load": load})
    """

    kind = "reader"
    general: ClassVar[bool] = False
    """Whether it accepts files of almost any layout. `tailrace data inspect` tries such readers last."""

    @classmethod
    def survey(cls, file: DataFile, given: Mapping[str, Any], context: Context) -> Survey | None:
        """For `tailrace data inspect`: how this reader would read a file, or None if the format is not its own.

        Args:
            file: The file.
            given: The settings that the user gave on the command line.
            context: For notes.
        """
        return None

    @abstractmethod
    def read(self, context: Context) -> Series:
        """Make the series. Count any rows that are left out with `context.note`."""


class InputModel(TypedContract, Generic[_Process]):
    """Fits the stochastic process that drives a system. A study uses it in `[input]`.

    The type argument is the kind of process that it gives.

    Example:
        >>> class WetOrDry(tailrace.InputModel[tailrace.StagedProcess]):
        ...     '''Twelve stages, each independently wet or dry.'''
        ...     name = "wet-or-dry"
        ...     def fit(self, context):
        ...         return tailrace.StagedProcess.chain([tailrace.Noise({"inflow": [20, 100]}, [0.3, 0.7])] * 12)
        >>> tailrace.testing.check_input(WetOrDry())
    """

    kind = "input"
    gives: ClassVar[type[Process]]
    """The kind of process that `fit` returns. The type argument sets it."""

    @abstractmethod
    def fit(self, context: Context) -> _Process:
        """Fit the process to `context.series`. Cases with the same settings and data share the result."""

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        return ("gives",)


class System(TypedContract, Generic[_Input, _Form]):
    """States the dynamics and costs of what is operated. A study uses it in `[system]`.

    The type arguments are the kind of process that it takes, or None, and the form of problem that it builds.

    Example:
        >>> class Tank(tailrace.System[tailrace.StagedProcess, tailrace.StagedLp]):
        ...     '''A tank that meets a demand of 100, with the rest bought in.'''
        ...     name = "tank"
        ...     def build(self, process, context):
        ...         def state(stage):
        ...             level, bought = stage.state("level", initial=50, upper=200), stage.variable("bought")
        ...             stage.require(level.after <= level.before + stage.input("inflow") + bought - 100)
        ...             stage.cost(30 * bought)
        ...         return tailrace.StagedLp(process, state, cost_unit="USD")
        >>> tailrace.testing.check_system(Tank(), tailrace.testing.example_stages(inflow=80))
    """

    kind = "system"
    takes: ClassVar[type[Process] | None]
    """The kind of process that it needs, or None if it needs no `[input]`. The first type argument sets it."""
    form: ClassVar[type[Problem]]
    """The kind of problem that `build` returns. The second type argument sets it."""
    default_solver: ClassVar[str] = ""
    """The solver to use if a study names none. By default, the default solver of the form."""

    @abstractmethod
    def build(self, process: _Input, context: Context) -> _Form:
        """State the problem, driven by the `process` that the input model fitted."""

    def under(self, process: _Input, context: Context) -> Process:
        """The process to simulate under a stress test, without any robustness margin that `build` adds.

        `process` is the one that the stress's input model fitted.
        """
        return self.build(process, context).process

    def write_back(self, traces: Mapping[str, Floats], episode: int, suffix: str, context: Context) -> bytes:
        """For `tailrace write-back`: the user's own model file, with a replayed dispatch written into it.

        Args:
            traces: By name, what the stages passed to `Stage.trace`, as [..., time in the horizon].
            episode: The replayed episode, from 0.
            suffix: The ending of the file that was asked for, such as ".nc".
            context: For the study's series.
        """
        raise StudyError(f"{self.name!r} has no file of its own to write a dispatch into.")

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        return ("takes", "form")


class Objective(TypedContract, Generic[_Risk]):
    """Chooses the risk measure. A study uses it in `[objective]`.

    The type argument is the kind of risk that it gives, which decides the solvers that can take it. By default, that is
    any `RiskMeasure`.

    Example:
        >>> class Cautious(tailrace.Objective[tailrace.MeanCvar]):
        ...     '''Half expectation, and half CVaR of the worst 10 %.'''
        ...     name = "cautious"
        ...     def risk(self, context):
        ...         return tailrace.MeanCvar(tail_weight=0.5, tail_size=0.1)
        >>> tailrace.testing.check_objective(Cautious())
    """

    kind = "objective"
    default: ClassVar[bool] = False
    """Whether a study that names no objective gets this one."""

    gives: ClassVar[type[Risk]] = RiskMeasure
    """The kind of risk that `risk` returns. The type argument sets it."""

    @abstractmethod
    def risk(self, context: Context) -> _Risk:
        """The risk measure of cost to minimise."""

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        return ("gives",)


class Constraint(TypedContract, Generic[_Form]):
    """Restricts a problem, whatever its system. A study uses it in `[[constraints]]`.

    The type argument is the form of problem that it takes. `Constrainable` covers both MDPs and staged LPs.

    Example:
        >>> class ShedLimit(tailrace.Constraint[tailrace.StagedLp]):
        ...     '''Limits load shed in every stage and outcome.'''
        ...     name = "shed-limit"
        ...     def apply(self, problem, context):
        ...         return problem.extended(lambda stage: stage.require(stage.quantities["curtailed_energy"] <= 1))
        >>> tailrace.testing.check_constraint(ShedLimit())
    """

    kind = "constraint"
    form: ClassVar[type[Problem]]
    """The kind of problem that `apply` takes. The type argument sets it."""

    @abstractmethod
    def apply(self, problem: _Form, context: Context) -> _Form:
        """Return a constrained copy of the problem, which other cases share and so must not change.

        Use `with_cap` for an expected-value constraint, or `StagedLp.extended` for rows of your own.
        """

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        return ("form",)


class Solver(TypedContract, Generic[_Form, _Risk]):
    """Finds a policy. A study uses it in `[solver]`.

    The type arguments are the form of problem and the kinds of risk that it takes. By default the risk is `MeanCvar`.

    Example:
        >>> class AlwaysTwo(tailrace.Solver[tailrace.CyclicMdp, tailrace.MeanCvar]):
        ...     '''A fixed rule, as a baseline: always take the action at position 2.'''
        ...     name = "always-two"
        ...     risk_over = "of a step"
        ...     def solve(self, problem, risk, context):
        ...         policy = tailrace.MdpPolicy(problem, np.full(problem.tables.shape[:3], 2))
        ...         return tailrace.Solution(policy, tailrace.Metric(policy.mean(problem.tables.objective_cost)))
        >>> tailrace.testing.check_solver(AlwaysTwo(), exact=False)
    """

    kind = "solver"
    form: ClassVar[type[Problem]]
    """The kind of problem that it solves. The first type argument sets it."""
    takes: ClassVar[tuple[type[Risk], ...]] = (MeanCvar,)
    """The kinds of risk that it can minimise. The second type argument sets it.

    A solver that takes any `RiskMeasure` must only call `reweigh`, and never read the measure's fields.
    """
    takes_caps: ClassVar[bool] = False
    """Whether it enforces the expected-value constraints in `StagedLp.caps`. An MDP's solver always must."""
    is_exact: ClassVar[bool] = False
    """Whether its objective is the optimum, and not a bound or an estimate."""
    gives_bound: ClassVar[bool] = False
    """Whether its `Solution` has a `bound`, so that a study may use it in `[bound]`."""
    risk_over: ClassVar[str]
    """What the risk is taken over, to follow the objective in a sentence: "nested at each stage"."""
    default: ClassVar[bool] = False
    """Whether a study of this form that names no solver gets this one."""

    def check(self, problem: _Form, risk: _Risk, context: Context) -> None:
        """Raise `StudyError` for anything that this solver cannot do. It is called before any case is solved."""

    @abstractmethod
    def solve(self, problem: _Form, risk: _Risk, context: Context) -> Solution:
        """Find a policy that minimises the risk of cost. Raise `InfeasibleError` if no policy is feasible."""

    def restore(self, problem: _Form, risk: _Risk, arrays: Arrays, context: Context) -> Policy:
        """For `tailrace decide`: rebuild a stored run's policy from that run's `arrays`, without solving again."""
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
    """Simulates a policy on some paths, and measures the result. A study uses it in `[[evaluators]]`.

    Example:
        >>> class WorstStep(tailrace.Evaluator):
        ...     '''The highest cost of any step on 100 sampled paths.'''
        ...     name = "worst-step"
        ...     def paths(self, process, context):
        ...         return process.sample(context.rng, 100)
        ...     def measure(self, trajectories, context):
        ...         worst, unit = trajectories.values["cost"].max(), trajectories.quantities["cost"].unit
        ...         return tailrace.Results({"cost": tailrace.Metric(float(worst), unit)})
        >>> tailrace.testing.check_evaluator(WorstStep())
    """

    kind = "evaluator"
    wording: ClassVar[str] = ""
    """How its figures were found, to follow "Figures are" in a report: "simulated". By default, "by" and its name."""

    def check(self, problem: Problem, context: Context) -> None:
        """Raise a StudyError, before anything is solved, if the settings do not suit the problem."""

    @classmethod
    def settings_for_batch(cls, number: int, paths: int) -> Mapping[str, Any] | None:
        """For a search that trains on mini-batches: the settings that draw one, or None if this does not sample.

        Args:
            number: Batches with different numbers, from 1, must be independent.
            paths: The size of the batch.
        """
        return None

    @abstractmethod
    def paths(self, process: Process, context: Context) -> Paths:
        """The paths to simulate on. Cases with the same process and settings share them, so their results pair."""

    @abstractmethod
    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        """Compute the metrics, tables and arrays. The runner prefixes each name with the evaluator's."""


class Search(SearchSettings):
    """Chooses among settings by running them. A study uses it in `[search]`.

    Example:
        >>> class Cheapest(tailrace.Search):
        ...     '''Tries the whole grid, and chooses the best mean.'''
        ...     name = "cheapest"
        ...     def explore(self):
        ...         trials = yield self.grid()
        ...         done = [trial for trial in trials if trial.status == "done"]
        ...         best = min(done, key=lambda trial: self.score(trial).value, default=None)
        ...         return tailrace.Verdict(best, "It has the best mean.")
        >>> tailrace.testing.check_search(Cheapest(over={"objective.lambda": [0.0, 0.5]}))
    """

    kind = "search"

    def most_trials(self) -> int:
        """An upper bound on the number of trials. By default, the number of combinations of `over`."""
        return self.grid_size

    def also_sets(self) -> Sequence[str]:
        """The keys that its proposals may have, besides those of `over`."""
        return ()

    @abstractmethod
    def explore(self) -> Exploration:
        """A generator that yields lists of proposals, is sent their trials, and returns a `Verdict`.

        It must be deterministic: an interrupted search resumes by replaying its stored trials.
        """


class Figure(Component):
    """Draws a study's stored results, for `tailrace figure` and the report.

    Example:
        >>> class Objectives(tailrace.Figure):
        ...     '''The optimal value of each case.'''
        ...     name = "objectives"
        ...     def draw(self, canvas):
        ...         if canvas.runs:
        ...             figure, ((axes,),) = canvas.panels()
        ...             axes.barh(list(canvas.runs), [run.metrics["objective"] for run in canvas.runs.values()])
        ...             axes.set_xlabel("Objective")
        ...             yield tailrace.Chart(figure, "The objective of each case")
        >>> _ = tailrace.run("thermal-demo", cases=["neutral"])
        >>> tailrace.testing.check_figure(Objectives(), "tailrace.db", "thermal-demo")
    """

    kind = "figure"

    @abstractmethod
    def draw(self, canvas: Canvas) -> Iterable[Chart]:
        """Yield any number of charts, and none if the study has nothing to show for this figure."""
