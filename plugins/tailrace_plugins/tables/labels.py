"""Matching a table's row or column labels to a study's names, or to the periods of the year."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import pandas as pd

from tailrace import Context, Interval, StudyError, suggest
from tailrace_plugins.tables.cells import Column
from tailrace_plugins.tables.months import month_of
from tailrace_plugins.tables.sheets import simplified
from tailrace_plugins.tables.spellings import spelt_times
from tailrace_plugins.tables.written_units import CURRENCY

_NUMBER = re.compile(r"(?!\d\d?\.\d\d?\.\d{2,4}$)[-+]?[\d., ]+(?:e[-+]?\d+)?")
_NUMBERED = re.compile(r"(\D*?)(\d{1,9})(?:\.0*)?")
_AMOUNT = re.compile(rf"(?i)(?:{CURRENCY}|[-+(). ,\d%e])*|n/?a|nan|inf")
_OF_UNITS = re.compile(r"(?i)^(?:unit|block|no|nr|number|id)\b")
_COMPACT_DATE = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)?$"
_OF_PERIODS = re.compile(r"month|week|day|hour|period|stage")


@dataclass(frozen=True)
class Labels:
    """The labels along one axis of a table.

    `user_ordered` means that the study listed the rows, and that order applies unless the labels identify the items.
    `numbers` is the table's first column, if that is numeric and `texts` came from another column.
    """

    file: str
    heading: str
    texts: Sequence[str]
    user_ordered: bool = False
    numbers: "Labels | None" = None

    @property
    def keys(self) -> list[str]:
        return [simplified(text) for text in self.texts]

    @property
    def are_words(self) -> bool:
        return any(key and not _NUMBER.fullmatch(key) for key in self.keys)

    def numbering(self) -> list[int] | None:
        """The positions that sort the labels, if they count up from 0 or 1 as in "3" or "week 3", or else None."""
        parts = [found for key in self.keys if (found := _NUMBERED.fullmatch(key))]
        if len(parts) < len(self.texts) or len({found[1] for found in parts}) > 1:
            return None
        numbers = [int(found[2]) for found in parts]
        return _order([number - min(numbers) for number in numbers]) if min(numbers) in (0, 1) else None


@dataclass(frozen=True)
class Names:
    """An axis indexed by `names`. `what` is their plural noun for messages, such as "regions"."""

    what: str
    names: Sequence[str]

    @property
    def size(self) -> int:
        return len(self.names)

    def are_in(self, labels: Labels) -> bool:
        return Counter(labels.keys) == Counter(map(simplified, self.names))

    def order(self, labels: Labels, context: Context) -> list[int]:
        """The position in the table of each name."""
        wanted = [simplified(name) for name in self.names]
        for expected, found in ((self.names, labels.texts), (wanted, labels.keys)):
            if len(set(expected)) == len(expected) and Counter(expected) == Counter(found):
                return [found.index(name) for name in expected]
        if not (set(wanted) & set(labels.keys) or (labels.are_words and not labels.user_ordered)):
            context.note(f"{labels.file} does not name the {self.what}, so they are taken in the study's order")
            return (None if labels.user_ordered else labels.numbering()) or list(range(len(labels.texts)))
        unknown = [text for text, key in zip(labels.texts, labels.keys, strict=True) if key not in wanted]
        absent = [name for name, key in zip(self.names, wanted, strict=True) if key not in labels.keys]
        if unknown:
            cause = f"the label {unknown[0]!r} is not one of the {self.what}. {suggest(unknown[0], self.names)}"
        else:
            cause = f"nothing is labelled {absent[0]!r}." if absent else f"one of the {self.what} appears twice."
        raise StudyError(f"{labels.file}: {cause}")


@dataclass(frozen=True)
class Periods:
    """An axis indexed by the periods of the year."""

    size: int
    step: Interval | None

    def order(self, labels: Labels, context: Context) -> list[int]:
        """The position in the table of each period."""
        file_order = list(range(len(labels.texts)))
        if len(labels.texts) != self.size or self.size == 1:
            return file_order
        if not labels.user_ordered and (numbered := labels.numbering()):
            return numbered
        if periods := self._months(labels) or self._dates(labels):
            if order := _order(periods):
                return order
            invalid = next(at for at, period in enumerate(periods) if period < 0 or period in periods[:at])
            cause = "is not a month" if periods[invalid] < 0 else "is in the same period as an earlier label"
            raise StudyError(f"{labels.file}: the label {labels.texts[invalid]!r} {cause}. Give each period once.")
        if labels.user_ordered or not self.step:
            return file_order
        if labels.are_words:
            context.warn(
                f"{labels.file}: labels such as {labels.texts[0]!r} are not recognised as periods, so they are "
                f"matched by position, starting from the year's first {self.step}"
            )
        elif _OF_PERIODS.search(labels.heading.casefold()):
            raise StudyError(f"{labels.file}: {labels.heading!r} does not count from 1 to {self.size}, each once.")
        return file_order

    def _months(self, labels: Labels) -> list[int]:
        months = [month_of(text) for text in labels.texts] if self.size == 12 else []
        # If the labels are dates, the month is the part that takes each value from 1 to 12.
        parts = [re.findall(r"\d+", text)[:3] for text in labels.texts]
        for numbers in zip(*parts, strict=False) if months and min(map(len, parts)) == 3 else ():
            if _order(counted := [int(number) - 1 for number in numbers]) and months.count(None) == 12:
                return counted
        # In an unsupported language a few labels may match by coincidence, so nearly all must match.
        return [-1 if month is None else month for month in months] if months.count(None) < 3 else []

    def _dates(self, labels: Labels) -> list[int]:
        cells = pd.Series(labels.texts, dtype=object)
        if cells.str.fullmatch(_COMPACT_DATE).all():
            cells = cells.str.replace(_COMPACT_DATE, r"\1-\2-\3", regex=True).str.rstrip("-")
        if not (self.step and cells.str.contains(r"\d[-/. M]+\w+[-/. ]\d|\d{4}[-/M]\d|\d[-/]\d{4}").all()):
            return []
        cells = cells.str.replace(r"(?<=:\d\d) ?(?:Z|[+-]\d\d:?\d\d)$", "", regex=True)
        with suppress(StudyError):  # Day and month cannot be told apart.
            times = pd.DatetimeIndex(spelt_times(Column(labels.file, labels.heading, cells), cells, Context()))
            if not times.hasnans:
                periods = self.step.period(times).tolist()
                # Sub-daily labels may be period-ending or follow daylight saving time, so keep the file's order.
                in_order = self.step.per_day > 1 and periods[0] <= 1 and times.floor("D").is_monotonic_increasing
                return list(range(self.size)) if in_order else periods
        return []


def label_column(first: Column, others: Sequence[Column]) -> Column:
    """Choose the column that identifies a table's rows. The first column may be only an index, year or region."""

    def is_distinct(column: Column) -> bool:
        keys = column.cells[column.cells != ""].map(simplified)
        return keys.is_unique and 2 * len(keys) > len(column.cells)

    def are_words(column: Column) -> bool:
        cells = [cell for cell in column.cells if not _AMOUNT.fullmatch(cell)]
        return 2 * len(cells) > len(column.cells)

    named = [column for column in (first, *others) if is_distinct(column) and are_words(column)]
    counted = [
        column for column in (first, *others) if is_distinct(column) and _OF_PERIODS.fullmatch(column.name.lower())
    ]
    if named or counted:
        return [*named, *counted][0]
    parts = (column for column in others if are_words(column) or _OF_UNITS.search(column.name))
    joined = (replace(first, cells=(first.cells + " " + column.cells).str.strip()) for column in parts)
    return next(filter(is_distinct, joined), first) if are_words(first) else first


def _order(places: Sequence[int]) -> list[int] | None:
    """The inverse of a permutation of 0 to n - 1, or None if `places` is not one."""
    return sorted(range(len(places)), key=places.__getitem__) if set(places) == set(range(len(places))) else None
