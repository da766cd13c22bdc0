"""Recognising a pair of interval start and end columns by their values, whatever the language of their headings."""

import re
import warnings
from collections.abc import Sequence

import pandas as pd

from tailrace_plugins.readers.parsing.clocks import MARK

# Columns in two time zones, or trade and delivery dates, can also be one step apart.
_NO_PAIR = re.compile(r"(?i)trade|trading|deliver|issue|publish|forecast|creat|updat|target|valid|auction")
_ZONE = re.compile(r"UTC|GMT|utc|gmt|(?<![A-Za-z])[A-Z]{1,3}[SDE]T(?![A-Za-z])|(?i:local)")


def ends_the_steps(start_name: str, starts: Sequence[str], end_name: str, ends: Sequence[str]) -> bool:
    """Whether `ends` are about one step after `starts`. An end of 00:59 for a start of 00:00 counts."""
    hints = [
        {found.casefold() for rule in (_NO_PAIR, _ZONE) for found in rule.findall(name)}
        for name in (start_name, end_name)
    ]
    if hints[0] != hints[1]:
        return False
    for day_first in (True, False):
        first, last = (_roughly(cells, day_first=day_first) for cells in (starts, ends))
        lengths, step = (last - first).dropna(), first.drop_duplicates().sort_values().diff().min()
        positive = lengths[lengths > pd.Timedelta(0)]
        if 3 * len(positive) > 2 * len(starts) and 0.5 * step <= positive.min() <= 1.11 * step:
            return True
    return False


def _roughly(cells: Sequence[str], *, day_first: bool) -> "pd.Series[pd.Timestamp]":
    plain = pd.Series(cells, dtype=object).str.replace(MARK, "", regex=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(plain, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
