"""Consecutive stages as one linear program, from which any window can be sliced.

A free state variable that an equation defines, such as a lag or a place in a queue, is eliminated by substitution. It
has no column or row, and becomes a linear form in earlier columns plus a known part, which is computed for each
instance.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tailrace import Floats, Integers, StageProgram, Terms

ONE = -1

_LinearForm = dict[int, float]
"""Coefficients, by column."""
_Shift = tuple[int, int, float]
"""A symbol, a random variable and an amount."""
_Term = tuple[int, int, int, int, float]
"""A row of `Sums.places`, and its amount."""


class Sums(NamedTuple):
    """Sparse terms, each of which adds amount x a state's known part x a random variable to a target.

    `places` is [term, 4]: the stage, target, state and random variable, sorted by stage. An index of `ONE` stands for
    the number 1. States are numbered through the whole chain, stage by stage. `starts` has the index of each stage's
    first term.
    """

    places: Integers
    amounts: Floats
    starts: Integers


@dataclass(frozen=True, eq=False)
class Link:
    """One stage of a chain: the `columns` and `rows` of its `program` that are kept.

    `derived` lists the eliminated states, and `defining` the row that defines each.
    """

    program: StageProgram
    columns: Integers
    rows: Integers
    derived: Integers
    defining: Integers


class Chain:
    """The LPs of consecutive stages, linked by their state variables.

    `shifts` gives the constant part of each row, `transitions` the known part of each eliminated state, and `varying`
    the random coefficients at `varying_places` [place, row and column]. `starts` [stage + 1, 3] has each stage's first
    column, row and varying place.

    A row is `deterministic` if nothing in it is random. A column is `here_and_now` (non-anticipative) if it is a state
    variable or shares a deterministic row with one, unless it is a state that an equation defines. For that purpose, a
    variable's or a row's bound beyond `slack` counts as infinite.
    """

    def __init__(self, programs: Sequence[StageProgram], states: int, slack: float) -> None:
        self.states, self._slack = states, slack
        self.links: list[Link] = []
        self._incoming: list[list[_LinearForm]] = [[{} for _ in range(states)]]
        self._forms: list[list[_LinearForm]] = []
        self._is_random = [False] * states
        self._entries: list[tuple[int, int, float]] = []
        self._terms: dict[str, list[_Term]] = defaultdict(list)
        self._varying: list[tuple[int, int]] = []
        self._here_and_now: list[bool] = []
        self._deterministic: list[bool] = []
        self._accounts: dict[object, Sums] = {}
        starts = [(0, 0, 0)]
        for stage, program in enumerate(programs):
            self._add(stage, program)
            starts.append((len(self._here_and_now), len(self._deterministic), len(self._varying)))
        self.starts = np.array(starts)
        row, column, entry = np.array(self._entries).reshape(-1, 3).T
        self.matrix = sparse.csr_array(
            (entry, (row.astype(np.int64), column.astype(np.int64))),
            shape=(len(self._deterministic), len(self._here_and_now)),
        )
        self.transitions, self.shifts, self.varying = (
            self._sums(self._terms[name]) for name in ("transitions", "shifts", "varying")
        )
        self.varying_places = np.array(self._varying, np.int64).reshape(-1, 2)
        self.here_and_now, self.deterministic = (
            np.array(self._here_and_now, np.bool_),
            np.array(self._deterministic, np.bool_),
        )
        self.lower, self.upper, self.integer, self.least = (
            np.concatenate([getattr(link.program, name)[link.columns] for link in self.links])
            for name in ("lower", "upper", "integer", "least")
        )
        self.state_of = np.concatenate([np.where(link.columns < states, link.columns, -1) for link in self.links])
        """The index of the state variable in each column, or -1 for other decisions."""
        self.row_lower, self.row_upper = (
            np.concatenate([getattr(link.program, name)[link.rows] for link in self.links])
            for name in ("row_lower", "row_upper")
        )

    def account(self, row: int) -> Sums:
        """One row of the stages' reports, such as the cost. Its targets are columns, or `ONE` for the constant."""
        if row not in self._accounts:
            terms: list[_Term] = []
            for stage, link in enumerate(self.links):
                reports = link.program.reports
                parts = (part[reports.row == row].tolist() for part in reports[1:])
                terms += self._spread(stage, zip(*parts, strict=True))
            self._accounts[row] = self._sums(terms)
        return self._accounts[row]

    def state_values(self, values: Mapping[int, float]) -> Sums:
        """The value of each stage's outgoing states, as an account. `values` maps a state's index to its unit value."""
        key = tuple(values.items())
        if key not in self._accounts:
            amounts = [(state, ONE, value) for state, value in values.items()]
            self._accounts[key] = self._sums(
                [term for at in range(len(self.links)) for term in self._spread(at, amounts)]
            )
        return self._accounts[key]

    def _spread(self, stage: int, amounts: Iterable[_Shift]) -> list[_Term]:
        """Convert terms in one stage's symbols to terms in the chain's columns."""
        link, terms = self.links[stage], []
        width, derived = link.program.shape[1], link.derived.tolist()
        for symbol, variable, amount in amounts:
            form: _LinearForm = {}
            if symbol >= width:
                form = self._incoming[stage][symbol - width]
                terms.append((stage, ONE, stage * self.states + symbol - width, variable, amount))
            elif symbol == ONE:
                terms.append((stage, ONE, ONE, variable, amount))
            else:
                form = self._forms[stage][symbol]
                terms += [(stage, ONE, (stage + 1) * self.states + symbol, variable, amount)] * (symbol in derived)
            terms += [(stage, column, ONE, variable, amount * factor) for column, factor in form.items()]
        return terms

    def _sums(self, terms: list[_Term]) -> Sums:
        table = np.array(terms, np.float64).reshape(-1, 5)
        starts = np.searchsorted(table[:, 0], np.arange(len(self.links) + 1))
        return Sums(table[:, :4].astype(np.int64), table[:, 4].copy(), starts)

    def _add(self, stage: int, program: StageProgram) -> None:
        matrix, incoming = program.matrix, self._incoming[stage]
        ends, places, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
        rows = [dict(zip(places[a:b], values[a:b], strict=True)) for a, b in pairwise(ends)]
        shifts, random = _by_row(program.shifts), _by_row(program.random_matrix)
        dual_rows = set((program.reports.symbol - program.shape[1] - self.states).tolist())
        defined = self._defining(program, rows, shifts, dual_rows, incoming)
        is_free = np.isinf(program.lower) & np.isinf(program.upper) & ~program.integer
        defining = {state: row for state, row in defined.items() if is_free[state]}

        columns = [column for column in range(program.shape[1]) if column not in defining]
        forms: list[_LinearForm] = [{} for _ in range(program.shape[1])]
        for position, column in enumerate(columns, len(self._here_and_now)):
            forms[column][position] = 1.0
        is_deterministic = [
            not random[row]
            and all(
                variable == ONE and not (symbol != ONE and self._is_random[symbol])
                for symbol, variable, _ in shifts[row]
            )
            for row in range(len(rows))
        ]
        here_and_now = set(range(self.states))
        for row, coefficients in enumerate(rows):
            has_state = min(coefficients, default=self.states) < self.states or any(s != ONE for s, *_ in shifts[row])
            if is_deterministic[row] and has_state and not self._is_slack(program, row, shifts[row]):
                here_and_now |= coefficients.keys()
        self._here_and_now += [column in here_and_now and column not in defined for column in columns]
        self._is_random = [state in defined and not is_deterministic[defined[state]] for state in range(self.states)]

        for state, row in defining.items():
            factor, target = -1 / rows[row].pop(state), (stage + 1) * self.states + state
            forms[state] = _combined(rows[row], shifts[row], forms, incoming, factor)
            self._terms["transitions"] += self._known(stage, target, shifts[row], factor)
        kept = sorted(set(range(len(rows))) - set(defining.values()))
        for row in kept:
            self._add_row(stage, rows[row], shifts[row], random[row], forms, defining)
            self._deterministic.append(
                is_deterministic[row] and not any(self._is_random[j] for j in rows[row] if j in defining)
            )
        self._forms.append(forms)
        self._incoming.append(forms[: self.states])
        parts = columns, kept, list(defining), list(defining.values())
        self.links.append(Link(program, *(np.array(part, np.int64) for part in parts)))

    def _defining(
        self,
        program: StageProgram,
        rows: list[_LinearForm],
        shifts: Mapping[int, list[_Shift]],
        dual_rows: set[int],
        incoming: list[_LinearForm],
    ) -> dict[int, int]:
        """Map each state that an equation defines to that row.

        A state qualifies if its bounds are infinite or slack, or if it is the only column of the row. A row does not
        qualify if a quantity reports its dual, or if there is a random coefficient in the row or on the state.
        """
        is_free = (program.lower <= -self._slack) & (program.upper >= self._slack) & ~program.integer
        free = set(np.flatnonzero(is_free[: self.states]).tolist())
        defining: dict[int, int] = {}
        for row in np.flatnonzero((program.row_lower == 0) & (program.row_upper == 0)).tolist():
            candidates = (
                free & rows[row].keys() if len(rows[row]) > 1 else {each for each in rows[row] if each < self.states}
            )
            is_varying = any(ONE not in (symbol, variable) and incoming[symbol] for symbol, variable, _ in shifts[row])
            is_varying |= row in program.random_matrix.row or not candidates.isdisjoint(
                program.random_matrix.symbol.tolist()
            )
            if len(candidates) == 1 and row not in dual_rows and not is_varying:
                defining.setdefault(candidates.pop(), row)
        return defining

    def _is_slack(self, program: StageProgram, row: int, shifts: list[_Shift]) -> bool:
        constant = sum(value for symbol, variable, value in shifts if symbol == variable == ONE)
        return bool(min(constant - program.row_lower[row], program.row_upper[row] - constant) >= self._slack)

    def _add_row(
        self,
        stage: int,
        coefficients: _LinearForm,
        shifts: list[_Shift],
        random: list[_Shift],
        forms: list[_LinearForm],
        defining: Mapping[int, int],
    ) -> None:
        row, incoming = len(self._deterministic), self._incoming[stage]
        self._entries += [(row, *entry) for entry in _combined(coefficients, shifts, forms, incoming).items()]
        self._terms["shifts"] += self._known(stage, row, shifts)
        self._terms["shifts"] += [
            (stage, row, (stage + 1) * self.states + state, ONE, coefficients[state])
            for state in coefficients
            if state in defining
        ]
        places: dict[int, int] = {}
        products = [
            (incoming[symbol], variable, value) for symbol, variable, value in shifts if ONE not in (symbol, variable)
        ]
        for form, variable, value in [
            *products,
            *((forms[column], variable, value) for column, variable, value in random),
        ]:
            for column, factor in form.items():
                place = places.setdefault(column, len(self._varying) + len(places))
                self._terms["varying"].append((stage, place, ONE, variable, value * factor))
        self._varying += [(row, column) for column in places]

    def _known(self, stage: int, target: int, shifts: list[_Shift], factor: float = 1.0) -> list[_Term]:
        return [
            (stage, target, ONE if symbol == ONE else stage * self.states + symbol, variable, factor * value)
            for symbol, variable, value in shifts
        ]


def _by_row(terms: Terms) -> dict[int, list[_Shift]]:
    rows: dict[int, list[_Shift]] = defaultdict(list)
    for row, symbol, variable, value in zip(*(part.tolist() for part in terms), strict=True):
        rows[row].append((symbol, variable, value))
    return rows


def _combined(
    coefficients: _LinearForm,
    shifts: list[_Shift],
    forms: list[_LinearForm],
    incoming: list[_LinearForm],
    scale: float = 1,
) -> _LinearForm:
    """A row's deterministic coefficients on the chain's columns, after substituting for eliminated states."""
    parts = [(forms[column], value) for column, value in coefficients.items()]
    parts += [(incoming[symbol], value) for symbol, variable, value in shifts if symbol != ONE and variable == ONE]
    total: _LinearForm = defaultdict(float)
    for form, value in parts:
        for column, factor in form.items():
            total[column] += scale * value * factor
    return {column: value for column, value in total.items() if value}
