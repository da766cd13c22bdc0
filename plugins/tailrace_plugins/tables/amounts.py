"""Numeric settings that are written in the study, or read from a table file and matched by its labels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Annotated

import numpy as np
from pydantic import Discriminator, Tag

from tailrace import INFINITE_FROM, Context, Floats, StudyError, convert
from tailrace_plugins.tables.from_table import FromTable, Labelled
from tailrace_plugins.tables.labels import Labels, Names, Periods
from tailrace_plugins.tables.written_units import hints_at_another, money_in

PER = " per "
_ROWS_ARE_TO = re.compile(r"(?i)(?:to|destination|nach|vers|para|til)(?![a-z])")


def _kind(value: object) -> str:
    if isinstance(value, list):
        return "matrix" if value and isinstance(value[0], list) else "list"
    return "table" if isinstance(value, dict | FromTable) else "number"


Amounts = Annotated[
    Annotated[float, Tag("number")]
    | Annotated[list[float], Tag("list")]
    | Annotated[list[list[float]], Tag("matrix")]
    | Annotated[FromTable, Tag("table")],
    Discriminator(_kind),
]


def amounts(
    value: Amounts,
    name: str,
    context: Context,
    sides: Sequence[Names | Periods] = (),
    least: float = -np.inf,
    *,
    is_limit: bool = False,
    unit: str = "",
) -> Floats:
    """Return a numeric setting as an array with one axis for each of `sides`, ordered by the table's labels.

    `name` is the setting's dotted name, for errors. A scalar is broadcast to the shape. `least` is a lower bound.
    Values of 1e20 or more count as infinite, which is allowed only if `is_limit`. A table in another unit is converted
    to `unit`, which for a price is written like "EUR per MWh".
    """
    with about(name):
        names = [each for side in sides if isinstance(side, Names) for each in side.names]
        values, labels = numbers_of(value, context, unit, names)
        if len(labels) == 2 and _ROWS_ARE_TO.match(labels[0].heading):
            context.note(
                f"{labels[0].file}: the top-left cell is {labels[0].heading!r}, so columns are read as flows' origins"
            )
            values, labels = values.T, labels[::-1]
        if len(labels) == len(sides) == 2 and sides[0] == sides[1] and not any(labels[0].texts):
            labels = [labels[1]] * 2 if values.shape[0] == values.shape[1] else labels
        if len(labels) == len(sides):
            values = values[
                np.ix_(*(side.order(axis_labels, context) for side, axis_labels in zip(sides, labels, strict=True)))
            ]
        return checked(values, [side.size for side in sides], least, is_limit=is_limit)


@contextmanager
def about(name: str) -> Iterator[None]:
    """Attribute any `StudyError` raised in the block to the setting `name`."""
    try:
        yield
    except StudyError as error:
        raise StudyError(str(error), setting=name) from error


def numbers_of(
    value: Amounts, context: Context, unit: str = "", names: Sequence[str] = ()
) -> tuple[Floats, Sequence[Labels]]:
    """Return the values in their given order, converted to `unit`, and each axis's labels if they are from a table."""
    if isinstance(value, FromTable):
        table = value.read(context, names)
        return converted(table, unit, value.path.name, context), table.sides
    if isinstance(value, list) and len({np.size(row) for row in value}) > 1:
        raise StudyError("the rows of this matrix are not equally long.")
    return np.array(value, np.float64), []


def checked(values: Floats, shape: Sequence[int | None], least: float, *, is_limit: bool) -> Floats:
    """Broadcast a scalar to `shape`, and check shape, lower bound and finiteness. None in `shape` is any length."""
    if values.ndim == 0 or (values.size == 1 and not shape):
        values = np.full([1 if size is None else size for size in shape], values.item())
    if values.ndim != len(shape) or any(
        size not in (None, found) for size, found in zip(shape, values.shape, strict=True)
    ):
        wanted = " x ".join("a list of" if size is None else str(size) for size in shape) or "one"
        raise StudyError(
            f"this should be {wanted} number{'s' * bool(shape)}, not {' x '.join(map(str, values.shape))}."
        )
    if (values < least).any():
        raise StudyError(f"this should be at least {least:g}, not {values.min():g}.")
    if (is_infinite := np.abs(values) >= INFINITE_FROM).any() and not is_limit:
        raise StudyError(f"this should be finite, and {values[is_infinite][0]:g} is 1e20 or more.")
    return np.where(is_infinite, np.copysign(np.inf, values), values)


def converted(table: Labelled, unit: str, file: str, context: Context) -> Floats:
    """Convert a table's values to `unit`, with a warning for any unit that cannot be read or converted."""
    factors = np.ones(table.values.shape)
    money, is_price, amount = unit.rpartition(PER)
    for heading in (heading for heading in table.unread_headings if hints_at_another(heading, amount)):
        context.warn(f"{file}: the unit in {heading!r} cannot be read, so the numbers are taken to be in {unit}")
    for file_unit in sorted(set(table.units.ravel().tolist()) - {"", unit}):
        if not amount:
            context.note(f"{file}: numbers in {file_unit} are used unconverted, since the study names no unit")
        elif (
            factor := _price_factor(file_unit, money, amount, file) if is_price else _factor(file_unit, unit)
        ) is None:
            context.warn(f"{file}: numbers in {file_unit} cannot be converted to {unit}, and are used unchanged")
        elif factor != 1:
            context.note(f"{file}: numbers in {file_unit} are multiplied by {factor:.10g}, to be in {unit}")
            factors[table.units == file_unit] = factor
    return np.where(np.abs(table.values) < INFINITE_FROM, table.values * factors, table.values)


def _factor(file_unit: str, unit: str) -> float | None:
    """The conversion factor to `unit`, or None. A unit such as MW-month also accepts a power, held for one stage."""
    for wanted in (unit, unit.partition("-")[0]):
        with suppress(StudyError):
            return float(convert(1, file_unit, wanted))
    return None


def _price_factor(file_unit: str, money: str, amount: str, file: str) -> float | None:
    """The factor that converts a price in `file_unit` to `money` per `amount`, or None.

    A price per MWh is accepted for amounts in MW too. Currencies are never converted.
    """
    file_money, _, per = file_unit.partition("/")
    power = amount.partition("-")[0]
    factor = _factor(amount, per) or _factor(power, per) or _factor(f"{power}h", per) if per else 1.0
    (file_scale, file_currency), (scale, currency) = money_in(file_money), money_in(money)
    if factor is None or (currency and file_currency not in ("", currency)):
        return None
    if not currency and factor * file_scale != 1:
        raise StudyError(
            f"{file}: these are in {file_unit}, and the study's other costs are for one {amount}. To have them "
            f'converted, name the currency of all costs, as in cost_unit = "{file_currency or "EUR"}".'
        )
    return factor * file_scale / scale
