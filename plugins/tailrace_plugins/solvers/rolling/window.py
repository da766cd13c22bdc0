"""A window: consecutive stages of a chain, as one linear program."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from tailrace import Booleans, Floats
from tailrace_plugins.solvers.lp.program import Batch, Program, Solutions, discrete_columns
from tailrace_plugins.solvers.rolling.chain import Chain, Link, Sums
from tailrace_plugins.solvers.rolling.kernels import add_up

_NO_GROSS = np.zeros((0, 0))


class Planned(NamedTuple):
    """One stage of each instance's plan, with the incoming `states` and the `noise` that the plan assumed."""

    node: int
    states: Floats
    noise: Floats
    columns: Floats
    duals: Floats

    def assumed_inputs(self, instance: int) -> Floats:
        return np.append(self.states[instance], self.noise[instance])


class Plans(NamedTuple):
    """For each instance, the plan's optimal `value`, and the `columns` and `duals` of its first stage.

    The value is +inf for an infeasible instance and -inf for an unbounded one. `later` holds any further committed
    stages.
    """

    value: Floats
    columns: Floats
    duals: Floats
    later: Sequence[Planned] = ()


class Window:
    """The stages of a chain from `start`, one for each of the `weights`.

    A stage's weight is its discount factor times its probability of being reached, relative to the first stage. Windows
    with the same `key` have the same `program`, apart from the costs and bounds that each batch gives. Throughout,
    `states` is [instance, state] and `noise` is [instance, stage, variable], unless a method is for one stage.
    """

    def __init__(self, chain: Chain, start: int, weights: Floats) -> None:
        self.chain, self.weights = chain, weights
        self._start, self._stop, self._ones = start, start + len(weights), np.ones(len(weights))
        self.links = chain.links[start : self._stop]
        self._columns, self._rows, self._varying = map(slice, *chain.starts[[start, self._stop]].tolist())
        # A coefficient on a column before the window is part of the incoming state.
        places = chain.varying_places[self._varying] - (self._rows.start, self._columns.start)
        self._is_inside = places[:, 1] >= 0
        matrix, columns = chain.matrix[self._rows, self._columns], self._columns
        row_lower, row_upper = chain.row_lower[self._rows], chain.row_upper[self._rows]
        discrete, varying = discrete_columns(chain.integer[columns], chain.least[columns]), places[self._is_inside]
        (integer, semi_continuous, least), lower, upper = discrete, chain.lower[columns], chain.upper[columns]
        state, shares_scale_with = chain.state_of[columns], np.arange(matrix.shape[1])
        column_of_state = np.zeros(chain.states + 1, np.int64)
        column_of_state[state] = shares_scale_with
        shares_scale_with = np.where(state >= 0, column_of_state[state], shares_scale_with)
        self.program = Program(
            matrix,
            row_lower,
            row_upper,
            np.zeros(len(shares_scale_with)),
            lower,
            upper,
            partial(_names, self.links),
            integer,
            semi_continuous,
            least,
            shares_scale_with=shares_scale_with,
            varying=varying,
        )
        parts = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
            np.array(matrix.shape),
            row_lower,
            row_upper,
            *discrete,
            varying,
        )
        self.key = hashlib.sha256(b"|".join(part.tobytes() for part in parts)).digest()
        self.first = len(self.links[0].rows), len(self.links[0].columns)
        """How many rows and columns the first stage has."""
        self._window_terms: dict[int, tuple[Sums, bool]] = {}

    @cached_property
    def here_and_now(self) -> Booleans:
        return self.chain.here_and_now[self._columns]

    @cached_property
    def deterministic(self) -> Booleans:
        return self.chain.deterministic[self._rows]

    def known(self, states: Floats, noise: Floats) -> Floats:
        """The part of each state that the window's decisions do not affect: [instance, stage and state]."""
        count = states.shape[1]
        known = np.zeros((len(states), count * (len(self.links) + 1)))
        known[:, :count] = states
        return self._add(self.chain.transitions, self._start * count, self._ones, known, noise, known)

    def account(self, sums: Sums, weights: Floats, known: Floats, noise: Floats) -> Floats:
        """A weighted sum over the stages, such as the cost, as a coefficient on each column and then a constant.

        The result is [instance, column + 1], or has one row if it is the same for every instance.
        """
        totals = np.zeros((len(noise) if self._terms_in_window(sums)[1] else 1, len(self.program.cost) + 1))
        return self._add(sums, self._columns.start, weights, known, noise, totals)

    def columns_in(self, sums: Sums) -> tuple[Booleans, Booleans]:
        """Masks of the columns that appear in an account, and of those with a random coefficient in it."""
        places, numbers = self._terms_in_window(sums)[0].places, np.arange(self._columns.start, self._columns.stop)
        return np.isin(numbers, places[:, 1]), np.isin(numbers, places[places[:, 3] >= 0, 1])

    def batch(self, cost: Floats, known: Floats, noise: Floats, fixed: Floats | None = None) -> Batch:
        """`cost` comes from `account`. `fixed` [instance, column] fixes columns of the first stage, or is NaN."""
        chain, program = self.chain, self.program
        lower, upper = program.lower[None], program.upper[None]
        if fixed is not None:
            lower, upper = np.repeat(lower, len(fixed), axis=0), np.repeat(upper, len(fixed), axis=0)
            values, width = fixed[:, self.links[0].columns], self.first[1]
            lower[:, :width], upper[:, :width] = np.fmax(lower[:, :width], values), np.fmin(upper[:, :width], values)
        shift, gross = np.zeros((2, len(noise), len(program.row_lower)))
        self._add(chain.shifts, self._rows.start, self._ones, known, noise, shift, gross)
        varying = np.zeros((len(noise), len(self._is_inside)))
        if len(self._is_inside):
            varying = self._add(chain.varying, self._varying.start, self._ones, known, noise, varying)[
                :, self._is_inside
            ]
        return Batch(shift, gross, cost[:, :-1], lower, upper, varying, cost[:, -1])

    def first_stage(self, solutions: Solutions, states: Floats, noise: Floats) -> Plans:
        """The first stage of each solution, in the rows and columns of that stage's LP."""
        height, width = self.first
        expanded = expand_stage(self.links[0], solutions.columns[:, :width], solutions.duals[:, :height], states, noise)
        return Plans(solutions.value, *expanded)

    def extent(self, stages: int) -> tuple[int, int]:
        """The number of rows and of columns in the first `stages` stages."""
        return sum(len(link.rows) for link in self.links[:stages]), sum(
            len(link.columns) for link in self.links[:stages]
        )

    def stages(self, solutions: Solutions, route: Sequence[int], states: Floats, noise: Floats) -> Iterator[Planned]:
        """Each stage of the `route`, in the rows and columns of that stage's LP, with undiscounted duals."""
        row = column = 0
        for step, (node, link) in enumerate(zip(route, self.links, strict=False)):
            kept = solutions.columns[:, column:][:, : len(link.columns)], solutions.duals[:, row:][:, : len(link.rows)]
            columns, duals = expand_stage(link, *kept, states, noise[:, step])
            yield Planned(node, states, noise[:, step], columns, duals / self.weights[step])
            states, row, column = columns[:, : states.shape[1]], row + len(link.rows), column + len(link.columns)

    def _terms_in_window(self, sums: Sums) -> tuple[Sums, bool]:
        """The terms of `sums` in this window's stages, and whether they differ between instances.

        Caching by `id` is safe, because the chain keeps `sums` alive.
        """
        if id(sums) not in self._window_terms:
            span = slice(*sums.starts[[self._start, self._stop]])
            terms = Sums(sums.places[span], sums.amounts[span], sums.starts)
            self._window_terms[id(sums)] = terms, bool((terms.places[:, 2:] >= 0).any())
        return self._window_terms[id(sums)]

    def _add(
        self,
        sums: Sums,
        first: int,
        weights: Floats,
        known: Floats,
        noise: Floats,
        totals: Floats,
        gross: Floats = _NO_GROSS,
    ) -> Floats:
        places, amounts, _ = self._terms_in_window(sums)[0]
        if len(amounts):
            add_up(
                places,
                amounts,
                self._start,
                first,
                self._start * self.chain.states,
                weights,
                known,
                noise,
                totals,
                gross,
            )
        return totals


def expand_stage(link: Link, columns: Floats, duals: Floats, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Restore all of a stage's columns and duals from those that the chain keeps.

    Eliminated states are computed from their defining rows. Those rows get a dual of zero, which no quantity reports.
    """
    program = link.program
    all_columns, all_duals = np.zeros((len(columns), program.shape[1])), np.zeros((len(columns), program.shape[0]))
    all_columns[:, link.columns], all_duals[:, link.rows] = columns, duals
    if len(link.derived):
        rest = (np.asarray(program.matrix @ all_columns.T).T + program.shift(states, noise)[:, :-1])[:, link.defining]
        all_columns[:, link.derived] = -rest / program.matrix[link.defining, link.derived]
    return all_columns, all_duals


def _names(links: Sequence[Link]) -> tuple[list[str], list[str]]:
    rows = [link.program.row_names[row] for link in links for row in link.rows]
    return rows, [link.program.column_names[column] for link in links for column in link.columns]
