"""Serialising values as JSON text and NumPy bytes. Nothing is pickled."""

import hashlib
import io
import json
import math
import os
from array import array as compact_array
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace_store.errors import StoreError
from tailrace_store.records import Cell, Table


def to_json(value: object, *, indent: int | None = None) -> str:
    """Serialise as strict JSON. NaN and the infinities become strings that `float` can parse."""
    return json.dumps(_plain(value), allow_nan=False, indent=indent)


def digest(value: object) -> str:
    """The SHA-256 of a value that JSON can hold, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(_plain(value), sort_keys=True).encode()).hexdigest()


def utc_text(moment: datetime) -> str:
    """Format a time in UTC as ISO 8601 text, which sorts chronologically."""
    if moment.utcoffset() is None:
        raise StoreError(f"the time {moment} has no time zone")
    return moment.astimezone(UTC).isoformat(timespec="microseconds")


def flattened(value: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the leaves of nested settings as (dotted key, value), skipping None.

    A table in a list is keyed by its `use` if that is unique in the list, or else by position.
    """
    if isinstance(value, list) and value and all(isinstance(entry, Mapping) for entry in value):
        uses = [entry.get("use") for entry in value]
        value = {use if use and uses.count(use) == 1 else at: value[at] for at, use in enumerate(uses)}
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from flattened(item, prefix + (f'"{key}".' if "." in str(key) else f"{key}."))
    elif value is not None:
        yield prefix.removesuffix("."), value


def _plain(value: object) -> object:
    match value:
        case str() | int() | None:
            return value
        case np.generic() | np.ndarray() | compact_array():
            return _plain(value.tolist())
        case float() if not math.isfinite(value):
            return json.dumps(value)
        case date() | time():
            return value.isoformat()
        case os.PathLike():
            return os.fspath(value)
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple() | range():
            return [_plain(item) for item in value]
        case _:
            return value


def encode_table(table: Table) -> str:
    """Serialise a table as a JSON list of columns. A flag marks text columns, since NaN is also written as a string."""
    return to_json(
        [
            {
                "name": name,
                "unit": table.units.get(name, ""),
                "text": any(isinstance(cell, str) for cell in cells),
                "cells": cells,
            }
            for name, cells in table.columns.items()
        ]
    )


def decode_table(text: str) -> Table:
    columns = json.loads(text)
    return Table(
        {column["name"]: column["cells"] if column["text"] else _numbers(column["cells"]) for column in columns},
        {column["name"]: column["unit"] for column in columns if column["unit"]},
    )


def _numbers(cells: Sequence[Cell]) -> list[Cell]:
    return [float(cell) if isinstance(cell, str) else cell for cell in cells]


def encode_arrays(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """A compressed `.npz` file."""
    if any(array.dtype.hasobject for array in arrays.values()):
        raise TypeError("an array of Python objects cannot be stored, since that would take pickle")
    buffer = io.BytesIO()
    named: dict[str, Any] = dict(arrays)
    np.savez_compressed(buffer, **named)
    return buffer.getvalue()


def decode_arrays(content: bytes) -> dict[str, NDArray[Any]]:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return dict(archive)


def encode_array(array: NDArray[Any]) -> bytes:
    return encode_arrays({"array": array})


def decode_array(content: bytes) -> NDArray[Any]:
    return decode_arrays(content)["array"]
