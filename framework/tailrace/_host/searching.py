"""The settings that every search has, and what follows from them."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import PrivateAttr, field_validator, model_validator

from tailrace._errors import StudyError
from tailrace._host.alarms import alarms_behind
from tailrace._host.component import Component, setting
from tailrace._model.estimate import Estimate
from tailrace_store.records import Trial


class Range(NamedTuple):
    """The values that a numeric setting admits. An exclusive bound is given as the nearest float inside it."""

    lowest: float = -math.inf
    highest: float = math.inf
    is_whole: bool = False


class Sampler(NamedTuple):
    """The evaluator whose metric a search judges by: its name, and its `Evaluator.settings_for_batch`."""

    name: str
    settings_for_batch: Callable[[int, int], Mapping[str, Any] | None]


class SearchSettings(Component):
    _range_of: Callable[[str], Range] = PrivateAttr(default_factory=lambda: lambda key: Range())
    _sampler: Sampler | None = PrivateAttr(None)
    _default_cost_keys: tuple[str, ...] = PrivateAttr(())
    """Those of `cost` and `by` that the study left to their default, an evaluator's cost."""

    over: dict[str, list[Any]] = setting(
        description='The settings to vary, by dotted key, each with its values: { "objective.lambda" = [0.0, 0.5] }',
        min_length=1,
    )
    by: str = setting("", description="The metric to judge by. By default, cost")
    maximise: bool | None = setting(
        None, description="Whether to maximise that metric. By default, only if it is a reward"
    )
    cost: str = setting(
        "",
        description="The cost metric of the efficient frontier. By default an evaluator's cost, with any terminal "
        "value, or the objective",
    )
    risk: str = setting(
        "",
        description="The risk metric of the efficient frontier. By default the metric in by, unless that is the cost",
    )
    show: list[str] = setting([], description="More metrics to list for each trial, and to draw")
    baseline: dict[str, Any] = setting(
        {}, description="Makes this a sensitivity sweep, which chooses nothing: each setting's baseline value"
    )
    confidence: float = setting(0.95, description="The confidence level of every test and interval", gt=0.5, lt=1)
    most_runs: int = setting(10_000, description="A search that could take more runs than this is refused", ge=1)

    @field_validator("over", mode="before", json_schema_input_type=dict[str, list[Any] | dict[str, Any]])
    @classmethod
    def _with_dotted_keys(cls, over: Any) -> Any:
        if not isinstance(over, Mapping):
            return over
        return {key: _listed(key, values) for key, values in cls.dotted(over).items()}

    @field_validator("baseline", mode="before")
    @classmethod
    def _baseline_has_dotted_keys(cls, baseline: Any) -> Any:
        return cls.dotted(baseline) if isinstance(baseline, Mapping) else baseline

    @model_validator(mode="after")
    def _baseline_is_tried(self) -> Self:
        if self.baseline and not (
            self.baseline.keys() == self.over.keys() and all(self.baseline[key] in self.over[key] for key in self.over)
        ):
            raise ValueError("baseline must give each setting of over one of its values.")
        return self

    @field_validator("over")
    @classmethod
    def _has_distinct_values(cls, over: dict[str, list[Any]]) -> dict[str, list[Any]]:
        for key, values in over.items():
            if not values:
                raise ValueError(f"give {key} at least one value.")
            if len(set(map(repr, values))) < len(values):
                raise ValueError(f"a value of {key} is listed twice.")
        return over

    @classmethod
    def dotted(cls, table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
        """Flatten nested tables into dotted keys. TOML reads an unquoted dotted key as nested tables."""
        flat: dict[str, Any] = {}
        for key, value in table.items():
            flat |= cls.dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
        return flat

    @property
    def grid_size(self) -> int:
        """The number of combinations of `over`."""
        return math.prod(len(values) for values in self.over.values())

    def range_of(self, key: str) -> Range:
        """The bounds of one of the keys of `over`, as its component declares them."""
        return self._range_of(key)

    def batch_settings(self, number: int, paths: int) -> dict[str, Any]:
        """What to add to a proposal so that `by` is measured on a fresh mini-batch. List its keys in `also_sets`.

        Args:
            number: Batches with different numbers, from 1, are independent.
            paths: The size of the batch.
        """
        if self._sampler is None:
            return {}
        if (settings := self._sampler.settings_for_batch(number, paths)) is None:
            raise StudyError(
                f"this search draws batches of paths, so by must be a metric of an evaluator that samples them, not "
                f"{self.by!r}."
            )
        return {f"evaluators.{self._sampler.name}.{key}": value for key, value in settings.items()}

    def grid(self) -> list[dict[str, Any]]:
        """Every combination of `over`, with the last key changing fastest."""
        return [dict(zip(self.over, values, strict=True)) for values in product(*self.over.values())]

    def sign(self, trial: Trial) -> int:
        """1 if the metric `by` is minimised, and -1 if it is maximised."""
        return -1 if (trial.runs[0].estimates[self.by].reward if self.maximise is None else self.maximise) else 1

    def alarms(self, trial: Trial) -> list[str]:
        """The slack quantities, such as artificial inflow, that were above zero and so may flatter a trial's score."""
        return sorted({name for run in trial.runs for name in alarms_behind(run, self.by or "")})

    def score(self, trial: Trial) -> Estimate:
        """A finished trial's estimate of the metric `by`, negated if need be so that less is better."""
        estimate = Estimate.of(trial.runs, self.by)
        return estimate if self.sign(trial) > 0 else -estimate


def _listed(key: str, values: Any) -> list[Any]:
    if isinstance(values, np.ndarray) and values.ndim:
        return list(values.tolist())
    if not isinstance(values, list | tuple | range):
        raise ValueError(f"give {key} a list of values, not {values!r}.")
    return list(values)
