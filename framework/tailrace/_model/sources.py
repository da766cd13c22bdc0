"""Where a run's results come from, and so what they are called."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from tailrace_store.records import Run

COST_WITH_END_VALUE = "cost_with_end_value"


@dataclass(frozen=True)
class ResultSource:
    """The origin of some metrics, tables and arrays. It builds their names, so that no reader has to parse one.

    Attributes:
        evaluator: The evaluator's name. It is empty for results of the solver, the input or the system.
        stress: The stress that the policy was simulated under, if any.
        part: A group within the results, such as the out-of-sample years of a backtest.
        settings: The evaluator's settings in the run.

    Example:
        >>> tailrace.ResultSource("backtest", stress="dry", part="held_out").name("cost")
        'backtest.under.dry.held_out.cost'
    """

    REFERENCE: ClassVar[str] = "reference"
    """The name of the stress that reports prefer, since cases that plan on different models compare only under it."""

    evaluator: str = ""
    stress: str = ""
    part: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def evaluators(cls, run: Run) -> list[Self]:
        """One for each of a run's evaluators, under no stress, in the study's order."""
        return [cls(str(table["use"]), settings=table) for table in run.settings.get("evaluators", ())]

    @classmethod
    def giving(cls, run: Run, measure: str) -> Self | None:
        """The first of a run's evaluators that has a metric or a table called `measure`."""
        names = run.estimates.keys() | run.tables.keys()
        return next((source for source in cls.evaluators(run) if source.name(measure) in names), None)

    @classmethod
    def of(cls, run: Run, metric: str) -> Self:
        """The source of one of a run's metrics, found among the evaluators and stresses that the run declares."""
        declared = [each for source in cls.evaluators(run) for each in (source, *source.stressed(run))]
        matching = [source for source in declared if source.holds(metric)]
        source = max(matching, key=lambda source: len(source.prefix), default=cls())
        return replace(source, part=source_of(metric.removeprefix(source.name(""))))

    @staticmethod
    def measure(metric: str) -> str:
        """What a metric measures, whatever its source: "cost", of "backtest.cost"."""
        return measure_of(metric)

    @property
    def prefix(self) -> str:
        """What its results' names start with."""
        return ".".join(filter(None, (self.evaluator, self.stress and f"under.{self.stress}", self.part)))

    def name(self, measure: str) -> str:
        """The full name of one of its metrics, tables or arrays."""
        return f"{self.prefix}.{measure}" if self.prefix else measure

    def holds(self, metric: str) -> bool:
        """Whether a metric comes from this source, or from a stress or a part of it."""
        return metric.startswith(self.name(""))

    def stressed(self, run: Run) -> list[Self]:
        """The same source under each of a run's stresses."""
        return [replace(self, stress=stress) for stress in run.settings.get("stresses") or ()]


PROMISED = ResultSource(part="promised")
"""What the model expects of a policy, as against what simulation found."""


def source_of(metric: str) -> str:
    """The `prefix` of a metric's source."""
    return metric.rpartition(".")[0]


def measure_of(metric: str) -> str:
    return metric.rpartition(".")[2]
