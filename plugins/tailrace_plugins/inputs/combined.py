"""The joint process of several independent input models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tailrace import (
    Context,
    Evolution,
    EvolvingProcess,
    Floats,
    InputModel,
    Integers,
    Interval,
    Results,
    StudyError,
    setting,
)
from tailrace_plugins.by_name import ByName

_SHARED = ("stages", "step", "first_period")


class Combined(InputModel[EvolvingProcess]):
    """Several mutually independent Markov processes, such as a price and an inflow, combined into one input.

    Each part has its own table, such as [input.parts.price], and systems read it by that key. A part must be a model
    with memory, such as mean-reverting, and is fitted separately.
    """

    name = "combined"

    stages: int = setting(description="The number of stages. The first stage's values are known", ge=1, le=100_000)
    step: Interval = setting(description="The length of a stage")
    first_period: int = setting(
        1, description="The period of the year in which the first stage falls, counted from 1", ge=1
    )
    parts: ByName[InputModel] = setting(
        description="The input models by name, each a table with use and that model's settings", min_length=1
    )

    @classmethod
    def for_part(cls, key: str, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        return {name: settings[name] for name in _SHARED if name in settings} | {"called": key}

    def fit(self, context: Context) -> EvolvingProcess:
        evolutions, fit, units, calendars = [], Results(), dict[str, str](), list[list[int]]()
        for key, part in self.parts.items():
            try:
                process = part.fit(context)
            except StudyError as error:
                raise StudyError(str(error), setting=".".join(filter(None, ["parts", key, error.setting]))) from error
            if not isinstance(process, EvolvingProcess):
                raise StudyError(
                    f"a part must be a Markov process with memory, such as 'mean-reverting', and {part.name!r} is not.",
                    setting=f"parts.{key}",
                )
            if (len(process.nodes), process.step) != (self.stages, self.step):
                raise StudyError("a part must have the same stages and step as [input].", setting=f"parts.{key}")
            evolutions.append(process.evolution)
            fit |= process.fit.under(key)
            units |= {name: process.unit_of(name) for name in process.evolution.names}
            calendars.append([node.period for node in process.nodes])
        joint = _Joint(evolutions)
        if len(units) < len(joint.names):
            raise StudyError("two parts give an input of the same name.", setting="parts")
        periods = calendars[0]
        if any(calendar != periods for calendar in calendars):
            # A part with a different first_period shifts only its own seasons, not the system's calendar.
            periods = [(self.first_period - 1 + stage) % self.step.per_year for stage in range(self.stages)]
        return EvolvingProcess.of(joint, self.stages, periods=periods, step=self.step, units=units, fit=fit)


class _Joint(Evolution):
    def __init__(self, parts: Sequence[Evolution]) -> None:
        self.names = [name for part in parts for name in part.names]
        self.initial, self.shocks = np.concatenate([part.initial for part in parts]), 0
        self._parts: list[tuple[Evolution, slice, slice]] = []
        self._owners: list[tuple[Evolution, slice, int]] = []
        for part in parts:
            columns = slice(len(self._owners), len(self._owners) + len(part.names))
            self._parts.append((part, columns, slice(self.shocks, self.shocks + part.shocks)))
            self._owners += [(part, columns, which) for which in range(len(part.names))]
            self.shocks += part.shocks

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        later = [
            part.advance(stage, values[..., columns], shocks[..., shock_columns])
            for part, columns, shock_columns in self._parts
        ]
        return np.concatenate(later, axis=-1)

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        part, columns, position = self._owners[which]
        return part.mean(position, stage, values[..., columns], ahead)
