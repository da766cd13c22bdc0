"""The windows of one problem, and the solvers that solve them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np
from cachetools import LRUCache

from tailrace import Booleans, Floats, Integers, StagedLp
from tailrace_plugins.solvers.lp.program import Batch, Program, Solutions
from tailrace_plugins.solvers.lp.solver import BatchSolver, Method, solve_once
from tailrace_plugins.solvers.lp.stages import slack_size
from tailrace_plugins.solvers.rolling.chain import Chain
from tailrace_plugins.solvers.rolling.end_stages import EndStages
from tailrace_plugins.solvers.rolling.window import Window

_MOST_WINDOWS = 1000
_MOST_SOLVERS = 16
# How much less each later stage's cost and tie-break count, so that no two stages tie.
_COST_TILT = 1e-5
_TIE_BREAK_TILT = 0.03


class Family(Protocol):
    """Programs with one `key` differ only in what a batch gives, and so share a solver and its basis."""

    key: bytes
    program: Program


class _Windows:
    """A graph that is one line of nodes has one chain, and each window is a stretch of it."""

    def __init__(self, problem: StagedLp) -> None:
        process = problem.process
        line = process.route(next(iter(process.root)), len(process.nodes))
        is_line = sorted(line) == list(range(len(process.nodes))) and all(
            sum(map(bool, node.successors.values())) <= 1 for node in process.nodes
        )
        self.place = {node: place for place, node in enumerate(line)} if is_line else {}
        self.slack = slack_size(problem)
        self._line, self._states = [problem.programs[node] for node in line if is_line], len(problem.states)
        self.made: LRUCache[tuple[int, ...], Window] = LRUCache(_MOST_WINDOWS)

    @cached_property
    def chain(self) -> Chain | None:
        return Chain(self._line, self._states, self.slack) if self._line else None


# The runs of a search share a problem, and so its windows.
_WINDOWS: WeakKeyDictionary[StagedLp, _Windows] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class Aim:
    """What a plan minimises: the cost, perhaps less the problem's penalty, and less what its last states are worth.

    To `break_ties` moves the optimum a little, so a bound must not. With `end_stages`, each window has one stage more,
    whose cost is the cost-to-go.
    """

    break_ties: bool = True
    penalised: bool = False
    end_values: Mapping[int, float] = field(default_factory=dict)
    end_stages: EndStages | None = None


class Planner:
    """It starts with no basis, so the same calls give the same answers."""

    def __init__(self, problem: StagedLp, aim: Aim, method: Method) -> None:
        self.problem, self._aim, self._method = problem, aim, method
        if problem not in _WINDOWS:
            _WINDOWS[problem] = _Windows(problem)
        self._windows = _WINDOWS[problem]
        self._solvers: LRUCache[bytes, BatchSolver] = LRUCache(_MOST_SOLVERS)
        self._ended: LRUCache[tuple[int, ...], Window] = LRUCache(_MOST_SOLVERS)
        self._accounts = {name: row for row, name in enumerate(problem.accounts)}

    def window(self, route: Sequence[int]) -> Window:
        problem, windows, key = self.problem, self._windows, tuple(route)
        end = self._aim.end_stages.after(route[-1]) if self._aim.end_stages else None
        made = self._ended if end else windows.made
        if key not in made:
            weights = np.cumprod(
                [1.0, *(problem.discounts[node] * problem.process.going_on[node] for node in route[:-1])]
            )
            if not end and windows.chain:
                made[key] = Window(windows.chain, windows.place[route[0]], weights)
            else:
                # Cuts have the discount in them already.
                programs = [*(problem.programs[node] for node in route), *filter(None, [end])]
                chain = Chain(programs, len(problem.states), windows.slack)
                made[key] = Window(chain, 0, np.append(weights, weights[-1:])[: len(programs)])
        return made[key]

    def without_end(self) -> "Planner":
        return Planner(self.problem, replace(self._aim, end_values={}, end_stages=None), self._method)

    def held_states(self, node: int) -> Integers:
        """Those that a plan decides, and that no equation defines."""
        window = self.window([node])
        columns = window.links[0].columns
        return np.asarray(columns[(columns < len(self.problem.states)) & window.here_and_now[: len(columns)]])

    def account(self, window: Window, name: str, weights: Floats, known: Floats, noise: Floats) -> Floats:
        return window.account(window.chain.account(self._accounts[name]), weights, known, noise)

    def columns_in(self, window: Window, name: str) -> tuple[Booleans, Booleans]:
        return window.columns_in(window.chain.account(self._accounts[name]))

    def cost(self, window: Window, known: Floats, noise: Floats) -> Floats:
        """All of the aim but its tie-break."""
        weights = window.weights * _tilt(_COST_TILT * self._aim.break_ties, len(window.weights))
        cost = self.account(window, "cost", weights, known, noise)
        if self._aim.penalised:
            cost = cost - self.account(window, "penalty", weights, known, noise)
        if self._aim.end_values:
            last = np.append(np.zeros(len(weights) - 1), weights[-1])
            cost = cost - window.account(window.chain.worth(self._aim.end_values), last, known, noise)
        return cost

    def tie_break(self, window: Window, known: Floats, noise: Floats) -> Floats:
        weights = window.weights * _tilt(_TIE_BREAK_TILT, len(window.weights)) * self._aim.break_ties
        return self.account(window, "tie_break", weights, known, noise)

    def batch(self, window: Window, states: Floats, noise: Floats, fixed: Floats | None = None) -> Batch:
        """`noise` is [instance, stage, variable], from the window's first stage on."""
        known = window.known(states, noise)
        return window.batch(self.cost(window, known, noise) + self.tie_break(window, known, noise), known, noise, fixed)

    def solve(
        self, family: Family, batch: Batch, read: tuple[int, int], *, exact: bool, groups: Integers | None = None
    ) -> Solutions:
        """Unless `exact`, discrete choices are relaxed. Like instances are solved together, within their `groups`."""
        if (solver := self._solvers.get(family.key)) is None:
            solver = self._solvers[family.key] = BatchSolver(family.program, batch, self._method)
        order = solver.like_together(batch, groups) if len(batch.shift) > 1 else None
        return solver.solve(batch, read, relax=not exact, order=order)

    def solve_alone(self, window: Window, batch: Batch, *, exact: bool) -> Solutions:
        """A batch of one, in full. With no basis to start from, HiGHS's presolve is several times quicker."""
        if window.program.is_discrete:
            return self.solve(window, batch, window.program.matrix.shape, exact=exact)
        value, intercept, columns, duals = solve_once(window.program.instance(batch, 0))
        return Solutions(value + batch.constant, np.array([intercept]), columns[None], duals[None])


@cache
def _tilt(rate: float, stages: int) -> Floats:
    return 1 / (1 + rate * np.arange(stages))


def joined(now: Floats, later: Floats, stages: int = 0) -> Floats:
    """Today's noise [instance, variable] in front of what may follow it, [instance, ..., step, variable].

    Zeros make it up to so many `stages`.
    """
    steps = later.shape[-2] + 1
    whole = np.zeros((*later.shape[:-2], max(steps, stages), later.shape[-1]))
    whole[..., 0, : now.shape[1]] = now.reshape(len(now), *[1] * (later.ndim - 3), now.shape[1])
    whole[..., 1:steps, :] = later
    return whole
