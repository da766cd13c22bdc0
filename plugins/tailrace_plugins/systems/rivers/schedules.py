"""Settings that vary by period and by block, as arrays."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from pydantic import BaseModel

from tailrace import Context, Floats, StudyError, suggest
from tailrace_plugins.tables.amounts import Amounts, about, amounts, numbers_of
from tailrace_plugins.tables.labels import Names, Periods
from tailrace_plugins.tables.records import Records

_Part = TypeVar("_Part", bound=BaseModel)


@dataclass(frozen=True)
class Schedules:
    """Reads amounts and tables of parts. `key` is the setting that an error names, and `lower` a lower bound."""

    periods: Periods
    blocks: Sequence[str]
    context: Context

    def by_period(
        self, value: Amounts, key: str, unit: str = "", lower: float = 0, *, is_limit: bool = False
    ) -> Floats:
        return amounts(value, key, self.context, [self.periods], lower, is_limit=is_limit, unit=unit)

    def by_block(self, value: Amounts, key: str, unit: str = "", lower: float = 0, *, is_limit: bool = False) -> Floats:
        """An amount broadcast to [period, block]."""
        periods, blocks = self.periods, Names("blocks", self.blocks)
        with about(key):
            shape = numbers_of(value, Context(), names=self.blocks)[0].shape
            if shape == (periods.size,) == (blocks.size,) != (1,):
                raise StudyError("there are as many periods as blocks, so give a matrix [period, block].")
        axes: list[Names | Periods] = (
            [blocks] if shape == (blocks.size,) else [periods] if len(shape) < 2 else [periods, blocks]
        )
        values = amounts(value, key, self.context, axes, lower, is_limit=is_limit, unit=unit)
        return np.broadcast_to(values[:, None] if axes == [periods] else values, (periods.size, blocks.size))

    def stacked(self, arrays: Sequence[Floats]) -> Floats:
        """Stack one [period, block] array per item into [period, item, block]."""
        return np.stack(arrays, axis=1) if arrays else np.zeros((self.periods.size, 0, len(self.blocks)))

    def parts(self, given: Mapping[str, _Part] | Records, model: type[_Part], key: str) -> dict[str, _Part]:
        """The parts sorted by name, so that their order in the study does not affect the LP."""
        with about(key):
            return dict(sorted((given.read(model, self.context) if isinstance(given, Records) else given).items()))


def position(name: str, known: Collection[str], kind: str, key: str) -> int:
    if name not in known:
        raise StudyError(f"there is no {kind} {name!r}. {suggest(name, known)}", setting=key)
    return list(known).index(name)


def incidence(positions: Sequence[int], rows: int, values: Floats | float = 1.0) -> Floats:
    """An incidence matrix [row, item], with each item's value in the row at its position. -1 gives a zero column."""
    return np.asarray((np.arange(rows)[:, None] == np.array(positions, np.int64)) * values, np.float64)


def clip_segments(widths: Floats, capacity: Floats) -> list[Floats]:
    """The usable width of each segment, when segments are filled in order up to `capacity`."""
    starts = np.append(0, np.cumsum(widths[:-1]))
    return [np.clip(capacity - start, 0, width) for start, width in zip(starts, widths, strict=True)]
