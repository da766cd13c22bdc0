"""Joining several settings that each give one number per item, such as the capacities and costs of units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tailrace import Context, Floats, StudyError, suggest
from tailrace_plugins.tables.amounts import Amounts, about, checked, numbers_of
from tailrace_plugins.tables.from_table import FromTable
from tailrace_plugins.tables.labels import Labels


@dataclass(frozen=True)
class Attribute:
    """One setting of a listing. The fields mean what they do in `amounts`."""

    value: Amounts
    least: float = -np.inf
    is_limit: bool = False
    unit: str = ""


def listing(attributes: Mapping[str, Attribute], context: Context) -> tuple[list[str], Floats]:
    """Return the items' names, and their values [item, attribute]. `attributes` is keyed by dotted setting name.

    The first attribute fixes the number of items. Labelled items are sorted by label, so that the result does not
    depend on the order of a file's rows.
    """
    values: dict[str, Floats] = {}
    labelled: dict[str, Labels] = {}
    for name, attribute in attributes.items():
        with about(name):
            values[name], sides = numbers_of(attribute.value, context, attribute.unit)
        if len(sides) == 1 and any(sides[0].texts):
            labelled[name] = sides[0]
        if len(sides) == len(values) == 1:
            _warn_of_a_sum(values[name], sides[0], context)
    first = next((labels for labels in labelled.values() if labels.are_words), next(iter(labelled.values()), None))
    orders = {}
    for name, labels in labelled.items():
        with about(name):
            if first and (order := _order_like(labels, first)) is not None:
                orders[name] = order
            if first and labels.file != first.file and labels.are_words and len(set(labels.keys)) < len(labels.keys):
                context.warn(f"{labels.file} repeats a label, so its rows are matched to {first.file} by position")
    by_position = [name for name in attributes if name not in orders and values[name].size > 1]
    if by_position and any(order != sorted(order) for order in orders.values()):
        raise StudyError(
            "these numbers have no labels, and the tables beside them list their rows in different orders.",
            setting=by_position[0],
        )
    _warn_of_positions(attributes, by_position, context)
    columns: list[Floats] = []
    for name, attribute in attributes.items():
        with about(name):
            ordered = values[name][orders[name]] if name in orders else values[name]
            shape = [len(columns[0]) if columns else None]
            columns.append(checked(ordered, shape, attribute.least, is_limit=attribute.is_limit))
    return _sorted(np.column_stack(columns), first)


def _order_like(labels: Labels, first: Labels) -> list[int] | None:
    """The position in `labels` of each item of `first`, or None if the labels cannot be compared."""
    if first.numbers and not labels.are_words:
        first = first.numbers
    keys, wanted = labels.keys, first.keys
    if keys == wanted:
        return list(range(len(keys)))
    if len(set(keys)) == len(keys) and sorted(keys) == sorted(wanted):
        places = {key: at for at, key in enumerate(keys)}
        return [places[key] for key in wanted]
    if not labels.are_words:
        order, first_order = labels.numbering(), first.numbering()
        if order and first_order and len(order) == len(first_order):
            return [order[place] for place in np.argsort(first_order)]
        # Under another heading, a numeric first column need not identify the same items.
        if first.are_words or labels.heading != first.heading:
            return None
    if labels.user_ordered and first.user_ordered and not set(keys) & set(wanted):
        return None
    for one, other in ((labels, first), (first, labels)):
        other_keys = set(other.keys)
        if unmatched := [text for text, key in zip(one.texts, one.keys, strict=True) if key not in other_keys]:
            text = unmatched[0]
            raise StudyError(f"{one.file} has a row {text!r}, and {other.file} has none. {suggest(text, other.texts)}")
    raise StudyError(f"{labels.file} and {first.file} repeat a label, so their rows cannot be matched. Rename one.")


def _sorted(values: Floats, labels: Labels | None) -> tuple[list[str], Floats]:
    numbers = [str(number + 1) for number in range(len(values))]
    if labels is None:
        return numbers, values
    keys = labels.keys
    order = sorted(range(len(keys)), key=lambda at: (len(keys[at]), keys[at], *values[at]))
    are_names = labels.are_words and len(set(keys)) == len(keys) and all(keys)
    return [labels.texts[at] for at in order] if are_names else numbers, values[order]


def _warn_of_positions(attributes: Mapping[str, Attribute], unmatched: Sequence[str], context: Context) -> None:
    files = {name: each.value.path.name for name, each in attributes.items() if isinstance(each.value, FromTable)}
    names = sorted(set(files.values()))
    if len(names) > 1 and files.keys() & set(unmatched):
        context.warn(f"{' and '.join(names)} have no labels in common, so their rows are matched by position")


def _warn_of_a_sum(values: Floats, labels: Labels, context: Context) -> None:
    """Warn if the first or last row is the sum of the others, as it may be a total with an unrecognised label."""
    are_counted = any(labels.texts) and not labels.are_words
    for at in (0, -1) if not are_counted and not labels.user_ordered and np.count_nonzero(values) > 2 else ():
        if np.isclose(values.sum(), 2 * values[at]):
            context.warn(
                f"{labels.file}: the {'last' if at else 'first'} row, {labels.texts[at]!r}, is the sum of the others, "
                "but is read as data. If it is a total, remove it. If not, move it between two other rows"
            )
