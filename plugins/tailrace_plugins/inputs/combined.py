"""Several input models as one."""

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
    """Some input models with memory, side by side and independent of each other.

    Each part is a table of its own, such as [input.parts.price], and systems know it by that key.
    """

    name = "combined"

    stages: int = setting(description="How many stages there are. The first one's values are known", ge=1, le=100_000)
    step: Interval = setting(description="A stage's length")
    first_period: int = setting(1, description="The first stage's period of the year, from 1", ge=1)
    parts: ByName[InputModel] = setting(description="By name, each with its own use and settings", min_length=1)

    @classmethod
    def for_part(cls, key: str, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        return {name: settings[name] for name in _SHARED if name in settings} | {"called": key}

    def fit(self, context: Context) -> EvolvingProcess:
        evolutions, fit, units, periods = [], Results(), dict[str, str](), []
        for key, part in self.parts.items():
            try:
                process = part.fit(context)
            except StudyError as error:
                raise StudyError(str(error), setting=".".join(filter(None, ["parts", key, error.setting]))) from error
            if not isinstance(process, EvolvingProcess):
                raise StudyError(
                    f"{part.name!r} has no memory of its own, so it cannot be a part.", setting=f"parts.{key}"
                )
            if (len(process.nodes), process.step) != (self.stages, self.step):
                raise StudyError("a part must have the same stages and step as the whole.", setting=f"parts.{key}")
            evolutions.append(process.evolution)
            fit |= process.fit.under(key)
            units |= {name: process.unit_of(name) for name in process.evolution.names}
            periods = [node.period for node in process.nodes]
        together = _Together(evolutions)
        if len(units) < len(together.names):
            raise StudyError("two parts give an input of the same name.", setting="parts")
        return EvolvingProcess.of(together, self.stages, periods=periods, step=self.step, units=units, fit=fit)


class _Together(Evolution):
    def __init__(self, parts: Sequence[Evolution]) -> None:
        self.names = [name for part in parts for name in part.names]
        self.initial, self.shocks = np.concatenate([part.initial for part in parts]), 0
        self._parts: list[tuple[Evolution, slice, slice]] = []
        self._owners: list[tuple[Evolution, slice, int]] = []
        for part in parts:
            own = slice(len(self._owners), len(self._owners) + len(part.names))
            self._parts.append((part, own, slice(self.shocks, self.shocks + part.shocks)))
            self._owners += [(part, own, which) for which in range(len(part.names))]
            self.shocks += part.shocks

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        later = [part.advance(stage, values[..., own], shocks[..., used]) for part, own, used in self._parts]
        return np.concatenate(later, axis=-1)

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        part, own, position = self._owners[which]
        return part.mean(position, stage, values[..., own], ahead)
