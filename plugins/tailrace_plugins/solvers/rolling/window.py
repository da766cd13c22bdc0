"""Some consecutive stages of a chain, as one program."""

from functools import cached_property

import numpy as np

from tailrace import Booleans, Floats
from tailrace_plugins.solvers.rolling.chain import Chain, Link, Sums
from tailrace_plugins.solvers.rolling.kernels import add_up
from tailrace_plugins.solvers.rolling.shape import Answers, Cases, Shape


class Window:
    """`weights` is what each stage counts for against the first: its discount, and its chance of being reached."""

    def __init__(self, chain: Chain, start: int, weights: Floats) -> None:
        self.chain, self.weights = chain, weights
        self._start, self._stop, self._ones = start, start + len(weights), np.ones(len(weights))
        self.links = chain.links[start : self._stop]
        self._columns, self._rows, self._limits, self._varying = map(slice, *chain.starts[[start, self._stop]].tolist())
        # A coefficient on a column before the window is part of the state that it is handed.
        places = chain.varying_places[self._varying] - (self._rows.start, self._columns.start)
        self._is_inside = places[:, 1] >= 0
        self.shape = Shape(
            chain.matrix[self._rows, self._columns],
            chain.row_lower[self._rows],
            chain.row_upper[self._rows],
            chain.integer[self._columns],
            chain.least[self._columns],
            places[self._is_inside],
        )
        self.first = len(self.links[0].rows), len(self.links[0].columns)
        """How many rows and columns the first stage has."""
        self._stretches: dict[int, tuple[Sums, bool]] = {}

    @cached_property
    def carries(self) -> Booleans:
        return self.chain.carries[self._columns]

    @cached_property
    def steady(self) -> Booleans:
        return self.chain.steady[self._rows]

    def known(self, states: Floats, noise: Floats) -> Floats:
        """The part of each stage's states that no decision in the window changes, for `cases` and `account`."""
        count = states.shape[1]
        known = np.zeros((len(states), count * (len(self.links) + 1)))
        known[:, :count] = states
        return self._add(self.chain.moves, self._start * count, self._ones, known, noise, known)

    def account(self, sums: Sums, weights: Floats, known: Floats, noise: Floats) -> Floats:
        """Its coefficient on each column and then its constant, in one row if that does for every case."""
        totals = np.zeros((len(noise) if self._stretch(sums)[1] else 1, self.shape.matrix.shape[1] + 1))
        return self._add(sums, self._columns.start, weights, known, noise, totals)

    def columns_in(self, sums: Sums) -> tuple[Booleans, Booleans]:
        """The columns that an account has, and those that it has at a random rate."""
        places, numbers = self._stretch(sums)[0].places, np.arange(self._columns.start, self._columns.stop)
        return np.isin(numbers, places[:, 1]), np.isin(numbers, places[places[:, 3] >= 0, 1])

    def cases(self, cost: Floats, known: Floats, noise: Floats, fixed: Floats | None = None) -> Cases:
        """`fixed` has a value or NaN for each column of the first stage's own program."""
        chain = self.chain

        def total(sums: Sums, targets: slice) -> Floats:
            totals = np.zeros((len(noise), targets.stop - targets.start))
            return self._add(sums, targets.start, self._ones, known, noise, totals)

        lower, upper = chain.lower[None, self._columns], chain.upper[None, self._columns]
        if self._limits.stop > self._limits.start or fixed is not None:
            lower, upper = np.repeat(lower, len(noise), axis=0), np.repeat(upper, len(noise), axis=0)
            column, coefficient, *ends = chain.limits[self._limits].T
            shift, places = total(chain.limit_shifts, self._limits), column.astype(np.int64) - self._columns.start
            one, other = ((end - shift) / coefficient for end in ends)
            np.maximum.at(lower, (slice(None), places), np.minimum(one, other))  # type: ignore[arg-type]
            np.minimum.at(upper, (slice(None), places), np.maximum(one, other))  # type: ignore[arg-type]
        if fixed is not None:
            own, width = fixed[:, self.links[0].columns], self.first[1]
            lower[:, :width], upper[:, :width] = np.fmax(lower[:, :width], own), np.fmin(upper[:, :width], own)
        varying = total(chain.varying, self._varying)[:, self._is_inside]
        return Cases(cost, lower, upper, total(chain.shifts, self._rows), varying)

    def first_stage(self, answers: Answers, states: Floats, noise: Floats) -> Answers:
        """In the terms of that stage's own program."""
        height, width = self.first
        own = in_full(self.links[0], answers.columns[:, :width], answers.prices[:, :height], states, noise)
        return Answers(answers.value, *own)

    def _stretch(self, sums: Sums) -> tuple[Sums, bool]:
        """The window's own terms, and whether they differ between cases. The chain keeps `sums` alive."""
        if id(sums) not in self._stretches:
            own = slice(*sums.starts[[self._start, self._stop]])
            stretch = Sums(sums.places[own], sums.amounts[own], sums.starts)
            self._stretches[id(sums)] = stretch, bool((stretch.places[:, 2:] >= 0).any())
        return self._stretches[id(sums)]

    def _add(self, sums: Sums, first: int, weights: Floats, known: Floats, noise: Floats, totals: Floats) -> Floats:
        places, amounts, _ = self._stretch(sums)[0]
        if len(amounts):
            add_up(places, amounts, self._start, first, self._start * self.chain.states, weights, known, noise, totals)
        return totals


def in_full(link: Link, columns: Floats, prices: Floats, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """All of a stage's columns and prices, from those that the chain keeps. The other rows' prices are not reported."""
    program = link.program
    all_columns, all_prices = np.zeros((len(columns), program.shape[1])), np.zeros((len(columns), program.shape[0]))
    all_columns[:, link.columns], all_prices[:, link.rows] = columns, prices
    if len(link.derived):
        rest = (np.asarray(program.matrix @ all_columns.T).T + program.shift(states, noise)[:, :-1])[:, link.defining]
        all_columns[:, link.derived] = -rest / program.matrix[link.defining, link.derived]
    return all_columns, all_prices
