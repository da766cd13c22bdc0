"""Parsing cells as numbers, with either decimal mark, thousands separators and currency signs."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from tailrace import INFINITE_FROM, Floats
from tailrace_plugins.tables.cells import Column
from tailrace_plugins.tables.written_units import CURRENCY

_AS_ASCII = {ord("\N{MINUS SIGN}"): "-"} | {0xFEE0 + ord(narrow): narrow for narrow in "0123456789.,+-"}
_TRAILING_COMMENT = r"\s{2,}%.*"
_MONEY = re.compile(f"({CURRENCY})")
_AT_AN_END = re.compile(rf"(?:^|(?<=^[-+(])){CURRENCY}\s*(?=[-+(.\d])|(?<=\d)\s*{CURRENCY}(?=\)?$)")
_ADD_TO_MISSING = " If it marks a missing value, add it to the setting 'missing'."

Decimal = Literal[".", ","]

MISSING: list[str | float] = ["", "-", "NA", "N/A", "#N/A", "NaN", "null", "n/e", "missing", "empty", "not available"]

MISSING_HELP = "The cell contents that mark a missing value. Text is matched in upper or lower case"
DECIMAL_HELP = "The file's decimal mark. By default, it is inferred from the cells"


def parse_numbers(
    column: Column, missing: Sequence[str | float] = (), decimal: Decimal | None = None, *, finite: bool = True
) -> Floats:
    """Parse a column, giving NaN for the markers in `missing`. The `decimal` mark is inferred if it is not given."""
    values = _plain_numbers(column, decimal)
    if values is None:
        values = _any_numbers(column, missing, decimal)
    values[np.isin(values, [mark for mark in missing if not isinstance(mark, str)])] = np.nan
    values[column.cells.isin([mark for mark in missing if isinstance(mark, str)])] = np.nan
    if finite:
        cause = f"is too large: 1e20 or more counts as infinite.{_ADD_TO_MISSING * _is_a_setting(missing)}"
        column.refuse(np.abs(values) >= INFINITE_FROM, cause)
    return values


def _plain_numbers(column: Column, decimal: Decimal | None) -> Floats | None:
    """The fast path, for when every cell is a number with no separators. Returns None otherwise."""
    point_is_decimal = decimal == "." or (decimal is None and column.delimiter == ",")
    cells = column.cells.to_numpy(dtype=object)
    if re.search(r"[^0-9.eE+-]" if point_is_decimal else r"[^0-9+-]", "".join(cells)):
        return None
    try:
        return np.array(cells, dtype=np.float64)
    except ValueError:
        return None


def decimal_mark(column: Column, missing: Sequence[str | float] = ()) -> Decimal:
    """Infer the decimal mark that fits the most cells. Raises if both marks fit and give different numbers."""
    cells, absent = _tidied(column, missing)
    by_point, by_comma = (cells.str.fullmatch(_number(mark)) for mark in ".,")
    if by_point.equals(by_comma) and (by_point | absent).all():
        # In a comma-delimited file, a point is a decimal point. In other files, 1.234 may mean 1234.
        unclear = cells.str.contains("," if column.delimiter == "," else "[.,]")
        column.refuse(
            unclear & ~absent, 'could have a decimal mark or a thousands separator. Set decimal = "." or ",".'
        )
    return "." if by_point.sum() >= by_comma.sum() else ","


def _tidied(column: Column, missing: Sequence[str | float]) -> tuple["pd.Series[str]", "pd.Series[bool]"]:
    """Return the cells without comments and currency signs, and a mask of the missing values."""
    cells = column.cells.str.translate(_AS_ASCII).str.replace(_TRAILING_COMMENT, "", regex=True)
    if _MONEY.search("\n".join(cells[cells.str.contains(r"[^-+\d., ]")])):
        # Accounting notation puts a negative amount in brackets.
        cells = cells.str.replace(_AT_AN_END, "", n=1, regex=True).str.replace(r"^\((.*\d)\s*\)$", r"-\1", regex=True)
    return cells, cells.str.casefold().isin([mark.casefold() for mark in missing if isinstance(mark, str)])


def _any_numbers(column: Column, missing: Sequence[str | float], decimal: Decimal | None) -> Floats:
    mark = decimal or decimal_mark(column, missing)
    cells, absent = _tidied(column, missing)
    if not cells.equals(column.cells) and len(signs := column.cells[~absent].str.extract(_MONEY)[0].dropna()):
        other = column.cells.index.isin(signs.index[signs != signs.iloc[0]])
        column.refuse(other, f"is in another currency than the {signs.iloc[0]} above it.")
    column.refuse(~absent & ~cells.str.fullmatch(_number(mark)), _not_a_number(mark, _is_a_setting(missing)))
    plain = cells.mask(absent, "nan").str.replace(f"[{_separators(mark)}]", "", regex=True).str.replace(",", ".")
    return np.array(plain.to_numpy(dtype=object), dtype=np.float64)


def _separators(decimal: str) -> str:
    return (
        "," if decimal == "." else "."
    ) + " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"


def _number(decimal: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_separators(decimal)}][0-9]{{3}})+)"
    mark = re.escape(decimal)
    return rf"[+-]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?"


def _is_a_setting(missing: Sequence[str | float]) -> bool:
    """Whether `missing` is from a user's setting, so that an error may advise adding to it.

    A caller with no such setting passes `MISSING` itself, whereas a setting's default is a copy.
    """
    return bool(missing) and missing is not MISSING


def _not_a_number(decimal: str, may_be_missing: bool) -> str:
    return f"is not a number with the decimal mark {decimal!r}.{_ADD_TO_MISSING * may_be_missing}"
