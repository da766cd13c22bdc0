"""Converting local clock times to instants, across daylight saving time (DST) transitions."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from tailrace import Booleans, Context, Integers, Zone
from tailrace_plugins.tables.cells import Column

MARK = r"(?<=\d) ?\(?([A-Z]{3,5}|[ABX*])\)?$"
"""A suffix that disambiguates the repeated DST hour: a zone's abbreviation, DST, A or B, X or an asterisk."""

_ABBREVIATION = re.compile(r"(?<![A-Za-z])(?:UTC|GMT|[A-Z]{1,3}[SD]T|[CEW]ET)(?![A-Za-z+-])")


@dataclass(frozen=True, eq=False)
class Localised:
    """The start of each row's step.

    It is NaT for a row in the hour that DST skips (`skipped`), and for a row with no partner in the hour that DST
    repeats (`doubled`).
    """

    times: pd.DatetimeIndex
    skipped: Booleans
    doubled: Booleans


def locate(
    clock: pd.DatetimeIndex, rank: Integers, present: Booleans, zone: Zone, ends_a_step_of: pd.Timedelta | None
) -> Localised:
    """Localise the naive `clock` times in `zone`.

    Of two rows with the same clock time, the one with the lower `rank` is earlier. `present` marks the rows that have a
    value. If timestamps are period-ending, `ends_a_step_of` is the step's length.
    """
    at_stamp = _localise(clock, rank, zone)
    if ends_a_step_of is None:
        return at_stamp
    by_end = at_stamp.times - ends_a_step_of
    if not (at_stamp.skipped.any() or at_stamp.doubled.any()):
        return Localised(by_end, at_stamp.skipped, at_stamp.doubled)
    # A step that ends at a DST transition may be stamped in the offset before it or the one after. If a file has
    # both stamps in spring, the nonexistent time is a placeholder.
    by_start = _localise(clock - ends_a_step_of, rank, zone)
    rescued = by_start.skipped & present & by_end.notna()
    filler = ~by_start.skipped & by_start.times.isin(by_end[rescued])
    times = pd.DatetimeIndex(by_start.times.where(~rescued, by_end).where(~filler))
    return Localised(times, (by_start.skipped & ~rescued) | filler, by_start.doubled)


def repeat_ranks(column: Column, clock: pd.DatetimeIndex, zone: Zone) -> tuple[Integers, Booleans]:
    """Rank rows that share a clock time: by the DST marks in `column`, and otherwise by the file's order.

    Also returns a mask of the rows whose rank is a guess, because no mark separates them and the file is not sorted by
    time.
    """
    direction = np.sign(np.diff(clock.asi8))
    order = np.arange(len(clock)) * (-1 if direction.sum() < 0 else 1)
    shared = clock.duplicated(keep=False)
    if not shared.any():
        return order, shared
    marks = column.cells[shared].str.extract(re.compile(MARK))[0].fillna("")
    # ERCOT marks only the repeated hour with "DST". Other publishers mark every summer hour.
    is_summers = column.cells[~shared].str.endswith(("DST", "DST)")).any()
    names = sorted((datetime(clock.max().year, month, 1, tzinfo=zone.clock) for month in (1, 7)), key=_offset)
    mark_ranks = {
        "A": -1,
        "B": 1,
        "X": 1,
        "*": 1,
        "DST": -1 if is_summers else 1,
        names[1].tzname(): -1,
        names[0].tzname(): 1,
    }
    lateness = np.zeros(len(clock), np.int64)
    lateness[shared] = marks.map(mark_ranks).fillna(0)
    is_shuffled = min((direction < 0).sum(), (direction > 0).sum()) > len(clock) / 10 + 1
    unmarked = pd.DataFrame({"clock": clock, "lateness": lateness}).duplicated(keep=False).to_numpy()
    return order + 2 * len(clock) * lateness, unmarked & is_shuffled


def warn_of_guesses(column: Column, placed: Localised, is_unguided: Booleans, context: Context) -> None:
    guessed = is_unguided & ~placed.times.duplicated(keep=False)
    if guessed.any():
        context.warn(
            f"{column.file}, line {column.cells.index[guessed][0]}: the clocks repeat this hour, and the rows are "
            "not sorted by time, so its two values may be the wrong way round"
        )


def warn_of_another_zone(
    file: str, texts: Iterable[str], clock: pd.DatetimeIndex, zone: Zone, context: Context
) -> None:
    """Warn if `texts` name time zones, such as EST, and `zone` has another abbreviation on some of the dates."""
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


def _localise(clock: pd.DatetimeIndex, rank: Integers, zone: Zone) -> Localised:
    """Localise clock times. An ambiguous time is resolved only if it has two rows."""
    summer, winter = (
        clock.tz_localize(zone.clock, ambiguous=np.full(len(clock), first), nonexistent="NaT")
        for first in (True, False)
    )
    skipped = np.asarray(summer.isna())
    doubled = np.asarray(summer != winter) & ~skipped & ~clock.duplicated(keep=False)
    in_turn, earlier = np.argsort(rank, kind="stable"), np.empty(len(clock), np.bool_)
    earlier[in_turn] = ~clock[in_turn].duplicated()
    return Localised(pd.DatetimeIndex(summer.where(earlier, winter).where(~doubled)), skipped, doubled)
