"""Data that comes from Python, and not from a disk. It becomes a file in memory, which is stored with its runs."""

import os
from collections.abc import Callable, Mapping
from datetime import date, time, timezone
from typing import Any

import numpy as np
import pandas as pd

from tailrace._data.files import DataFile
from tailrace._data.held_names import held_name
from tailrace._errors import StudyError


def with_files(
    value: Any, keys: tuple[str, ...], held: dict[str, DataFile], as_file: Callable[[object], tuple[str, bytes] | None]
) -> Any:
    """A study's value, with the name of a file in place of each pandas object, and of whatever else `as_file` takes.

    Those files are added to `held`.
    """
    if isinstance(value, Mapping):
        return {key: with_files(item, (*keys, str(key)), held, as_file) for key, item in value.items()}
    if isinstance(value, list):
        return [with_files(item, (*keys, str(at)), held, as_file) for at, item in enumerate(value)]
    if isinstance(value, str | int | float):
        return value
    if not (file := (".csv", _as_csv(value)) if isinstance(value, pd.Series | pd.DataFrame) else as_file(value)):
        return value
    name = held_name("-".join(keys[-2:]), *file)
    held[name] = DataFile(name, file[1])
    return name


def as_toml(value: Any, keys: tuple[str, ...] = ()) -> Any:
    """A study's value as TOML would give it. None leaves a key out."""
    match value:
        case Mapping():
            return {str(key): as_toml(item, (*keys, str(key))) for key, item in value.items() if item is not None}
        case np.ndarray() | np.generic():
            return as_toml(value.tolist(), keys)
        case list() | tuple() | range():
            return [as_toml(item, (*keys, str(at))) for at, item in enumerate(value)]
        case os.PathLike():
            return os.fspath(value)
        case pd.Timestamp():
            return value.to_pydatetime()
        case str() | int() | float() | date() | time():
            return value
    known = "numbers, text, dates, lists, dicts and pandas data"
    raise StudyError(f"the study: {'.'.join(keys)}: a study holds {known}, not {type(value).__name__}.")


def _as_csv(data: "pd.Series[Any] | pd.DataFrame") -> bytes:
    """With every digit. Times come first, under a heading that has their zone. Row numbers from 0 are left out."""
    frame = data.to_frame("value") if isinstance(data, pd.Series) else data
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if isinstance(index, pd.DatetimeIndex):
        name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
        name = timezone(index.tz.utcoffset(None)).tzname(None) if isinstance(index.tz, timezone) else name
        index = index.rename(f"time ({name})" if name else "time")
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(np.float32), np.float64)).set_axis(index)
    has_labels = index.name is not None or not index.equals(pd.RangeIndex(len(index)))
    return frame.to_csv(index=has_labels, lineterminator="\n").encode()
