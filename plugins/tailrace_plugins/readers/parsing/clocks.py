"""Clock times as moments, across the days on which the clocks change."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from tailrace import Booleans, Context, Integers, Zone
from tailrace_plugins.tables.cells import Column

MARK = r"(?<=\d) ?\(?([A-Z]{3,5}|[ABX*])\)?$"
"""What may follow a clock time to say which of two it is: a zone's abbreviation, DST, A or B, X or a star."""

_ABBREVIATION = re.compile(r"(?<![A-Za-z])(?:UTC|GMT|[A-Z]{1,3}[SD]T|[CEW]ET)(?![A-Za-z+-])")


@dataclass(frozen=True, eq=False)
class Placed:
    """Each row's start, which is NaT if it is in an hour that is `skipped`, or alone in one that is `doubled`."""

    times: pd.DatetimeIndex
    skipped: Booleans
    doubled: Booleans


def locate(
    clock: pd.DatetimeIndex, turn: Integers, present: Booleans, zone: Zone, ends_a_step_of: pd.Timedelta | None
) -> Placed:
    """Of two rows with one clock time, the one of lower `turn` is the earlier. `present` says which have a value."""
    at_stamp = _moments(clock, turn, zone)
    if ends_a_step_of is None:
        return at_stamp
    by_end = at_stamp.times - ends_a_step_of
    if not (at_stamp.skipped.any() or at_stamp.doubled.any()):
        return Placed(by_end, at_stamp.skipped, at_stamp.doubled)
    # A step that ends as the clocks change may instead be stamped by the clock that it began on. Where a file
    # has both stamps for spring's, the one that the clock never showed is a filler.
    by_start = _moments(clock - ends_a_step_of, turn, zone)
    rescued = by_start.skipped & present & by_end.notna()
    filler = ~by_start.skipped & by_start.times.isin(by_end[rescued])
    times = pd.DatetimeIndex(by_start.times.where(~rescued, by_end).where(~filler))
    return Placed(times, (by_start.skipped & ~rescued) | filler, by_start.doubled)


def turns(column: Column, clock: pd.DatetimeIndex, zone: Zone) -> tuple[Integers, Booleans]:
    """An order for rows that share a clock time: by the marks in a column's cells, and else as the file runs.

    Also which rows have no better guide than the order of a file that is in none.
    """
    direction = np.sign(np.diff(clock.asi8))
    order = np.arange(len(clock)) * (-1 if direction.sum() < 0 else 1)
    shared = clock.duplicated(keep=False)
    if not shared.any():
        return order, shared
    marks = column.cells[shared].str.extract(re.compile(MARK))[0].fillna("")
    # ERCOT marks the repeated hour alone with DST. Others mark the whole summer so.
    is_summers = column.cells[~shared].str.endswith(("DST", "DST)")).any()
    names = sorted((datetime(clock.max().year, month, 1, tzinfo=zone.clock) for month in (1, 7)), key=_offset)
    rank = {
        "A": -1,
        "B": 1,
        "X": 1,
        "*": 1,
        "DST": -1 if is_summers else 1,
        names[1].tzname(): -1,
        names[0].tzname(): 1,
    }
    lateness = np.zeros(len(clock), np.int64)
    lateness[shared] = marks.map(rank).fillna(0)
    is_shuffled = min((direction < 0).sum(), (direction > 0).sum()) > len(clock) / 10 + 1
    unmarked = pd.DataFrame({"clock": clock, "lateness": lateness}).duplicated(keep=False).to_numpy()
    return order + 2 * len(clock) * lateness, unmarked & is_shuffled


def warn_of_guesses(column: Column, placed: Placed, is_unguided: Booleans, context: Context) -> None:
    guessed = is_unguided & ~placed.times.duplicated(keep=False)
    if guessed.any():
        context.warn(
            f"{column.file}, line {column.cells.index[guessed][0]}: the clocks repeat this hour, and the rows are "
            "in no order of time, so its two values may be the wrong way round"
        )


def warn_of_another_zone(
    file: str, texts: Iterable[str], clock: pd.DatetimeIndex, zone: Zone, context: Context
) -> None:
    """If some headings or cells name zones, the study's should go by those names at the `clock`'s times."""
    said = {name.replace("GMT", "UTC") for text in texts for name in _ABBREVIATION.findall(text)} - {"DST"}
    noons = clock.normalize().unique() + pd.Timedelta(hours=12) if said else ()
    shown = {str(zone.clock.tzname(noon.to_pydatetime())).replace("GMT", "UTC") for noon in noons}
    if others := sorted(name for name in shown - said if name.isalpha()):
        context.warn(
            f"{file}: its times are said to be in {' and '.join(sorted(said))}, and some are read in {others[0]}, as "
            f'the clocks of {zone.name} show. For a clock that never changes, give an offset such as "UTC-05:00"'
        )


def _offset(moment: datetime) -> float:
    offset = moment.utcoffset()
    return offset.total_seconds() if offset else 0.0


def _moments(clock: pd.DatetimeIndex, turn: Integers, zone: Zone) -> Placed:
    """A time that the clock shows twice can be placed only if it has two rows."""
    summer, winter = (
        clock.tz_localize(zone.clock, ambiguous=np.full(len(clock), first), nonexistent="NaT")
        for first in (True, False)
    )
    skipped = np.asarray(summer.isna())
    doubled = np.asarray(summer != winter) & ~skipped & ~clock.duplicated(keep=False)
    in_turn, earlier = np.argsort(turn, kind="stable"), np.empty(len(clock), np.bool_)
    earlier[in_turn] = ~clock[in_turn].duplicated()
    return Placed(pd.DatetimeIndex(summer.where(earlier, winter).where(~doubled)), skipped, doubled)
