"""From a stage as its author stated it to the arrays that solvers see."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
from scipy import sparse

from tailrace._errors import StudyError, suggest
from tailrace._staged.arrays import ExpressionArray
from tailrace._staged.expressions import NONE, Expression
from tailrace._staged.program import StageProgram, Terms
from tailrace._staged.stage import Stage, total_of

_MOST_NAMED = 8


def program_of(stage: Stage, states: Sequence[str], quantities: Sequence[str]) -> StageProgram:
    """The stage as arrays, with its states and quantities in the given orders."""
    if set(states) != set(stage._incoming):
        raise StudyError(f"every stage must have the same states. This has {list(stage._incoming)}, not {list(states)}")
    if undeclared := [name for name in stage._reported if name not in quantities]:
        name = undeclared[0]
        raise StudyError(f"{name!r} is reported, but not declared. {suggest(name, quantities)}")
    required = {row.relation for row in stage._rows}
    if unused := [each for each in stage._compared if each not in required]:
        keys = list(total_of(unused[0].expression).terms)[:_MOST_NAMED]
        terms = ", ".join(filter(None, map(stage._describe, keys)))
        raise StudyError(f"a comparison of {terms} does nothing by itself. Pass it to stage.require")
    names = [*states, *(name for name in stage._columns if name not in stage._incoming)]
    symbols, lower, upper, integer, least = ([stage._columns[name][part] for name in names] for part in range(5))
    order = [*symbols, *(stage._incoming[name] for name in states), *(row.dual for row in stage._rows)]
    place = np.append(np.argsort(order), NONE).astype(np.int64)

    reported = [[stage._reported[name]] if name in stage._reported else [] for name in quantities]
    reports = [stage._costs, *reported, *stage._hints.values(), *([each] for each in stage._by_block)]
    rows = _terms(
        [
            *enumerate(row.expression for row in stage._rows),
            *((len(stage._rows), amount) for amount in stage._costs),
        ],
        place,
    )
    on_column = (rows.symbol != NONE) & (rows.symbol < len(names))
    is_cost = rows.row == len(stage._rows)
    matrix, random_matrix, fixed, random, shifts = (
        Terms(*(part[chosen] for part in rows))
        for chosen in (
            on_column & ~is_cost & (rows.noise == NONE),
            on_column & ~is_cost & (rows.noise != NONE),
            on_column & is_cost & (rows.noise == NONE),
            on_column & is_cost & (rows.noise != NONE),
            ~on_column,
        )
    )
    return StageProgram(
        column_names=names,
        lower=np.array(lower, np.float64),
        upper=np.array(upper, np.float64),
        integer=np.array(integer, np.bool_),
        least=np.array(least, np.float64),
        cost=np.bincount(fixed.symbol, fixed.value, len(names)).astype(np.float64),
        random_cost=Terms(random.symbol, np.full_like(random.symbol, NONE), random.noise, random.value),
        row_names=[row.name for row in stage._rows],
        row_lower=np.array([row.lower for row in stage._rows], np.float64),
        row_upper=np.array([row.upper for row in stage._rows], np.float64),
        matrix=sparse.csr_array((matrix.value, (matrix.row, matrix.symbol)), shape=(len(stage._rows), len(names))),
        shifts=shifts._replace(symbol=np.where(shifts.symbol == NONE, NONE, shifts.symbol - len(names))),
        reports=_terms(((row, amount) for row, amounts in enumerate(reports) for amount in amounts), place),
        random_matrix=random_matrix,
        block_hours=stage._block_hours,
        traces={name: (array.shape, _array_terms(array, place)) for name, array in stage._traced.items()},
    )


def _terms(rows: Iterable[tuple[int, Expression]], place: np.ndarray) -> Terms:
    each = [(row, expression.terms) for row, expression in rows]
    row = np.repeat(np.array([row for row, _ in each], np.int64), [len(terms) for _, terms in each])
    keys = np.fromiter(chain.from_iterable(chain.from_iterable(terms for _, terms in each)), np.int64, 2 * len(row))
    value = np.fromiter(chain.from_iterable(terms.values() for _, terms in each), np.float64, len(row))
    kept = value != 0
    return Terms(row[kept], place[keys[::2][kept]], keys[1::2][kept], value[kept])


def _array_terms(array: ExpressionArray, place: np.ndarray) -> Terms:
    kept = array.value != 0
    return Terms(
        np.flatnonzero(kept) // max(kept.shape[-1], 1), place[array.symbol[kept]], array.noise[kept], array.value[kept]
    )
