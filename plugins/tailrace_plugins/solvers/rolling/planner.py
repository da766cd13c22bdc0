"""Builds and caches the windows of one problem, and solves them in batches."""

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
from tailrace_plugins.solvers.lp.stages import no_limit_threshold
from tailrace_plugins.solvers.rolling.chain import Chain
from tailrace_plugins.solvers.rolling.end_stages import EndStages
from tailrace_plugins.solvers.rolling.window import Window

_MAX_WINDOWS = 1000
_MAX_SOLVERS = 16
# Stage k's cost and tie-break are divided by 1 + k times these rates, to break ties between stages.
_COST_DECAY = 1e-5
_TIE_BREAK_DECAY = 0.03


class Family(Protocol):
    """A window or a fan. Those with the same `key` differ only in batch data, so they share a solver and its basis."""

    key: bytes
    program: Program


class _Windows:
    """A problem's cached windows. A linear policy graph has one chain, and each window is a slice of that chain."""

    def __init__(self, problem: StagedLp) -> None:
        process = problem.process
        line = process.route(next(iter(process.root)), len(process.nodes))
        is_line = sorted(line) == list(range(len(process.nodes))) and all(
            sum(map(bool, node.successors.values())) <= 1 for node in process.nodes
        )
        self.place = {node: place for place, node in enumerate(line)} if is_line else {}
        self.slack = no_limit_threshold(problem)
        self._line, self._states = [problem.programs[node] for node in line if is_line], len(problem.states)
        self.cached: LRUCache[tuple[int, ...], Window] = LRUCache(_MAX_WINDOWS)

    @cached_property
    def chain(self) -> Chain | None:
        return Chain(self._line, self._states, self.slack) if self._line else None


# The runs of a search share a problem, and so its windows.
_WINDOWS: WeakKeyDictionary[StagedLp, _Windows] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class PlanObjective:
    """What a plan minimises: the cost, less the terminal value of its last states.

    `break_ties` perturbs the objective, so it must be off for a bound. `penalised` subtracts the information-relaxation
    penalty. `end_values` maps a state's index to its terminal value per unit. With `end_stages`, each window gets one
    more stage, whose cost is the cost-to-go.
    """

    break_ties: bool = True
    penalised: bool = False
    end_values: Mapping[int, float] = field(default_factory=dict)
    end_stages: EndStages | None = None


class Planner:
    """Solves windows of one problem. A new planner has no basis, so the same calls give the same answers."""

    def __init__(self, problem: StagedLp, objective: PlanObjective, method: Method) -> None:
        self.problem, self._objective, self._method = problem, objective, method
        if problem not in _WINDOWS:
            _WINDOWS[problem] = _Windows(problem)
        self._windows = _WINDOWS[problem]
        self._solvers: LRUCache[bytes, BatchSolver] = LRUCache(_MAX_SOLVERS)
        self._windows_with_cuts: LRUCache[tuple[int, ...], Window] = LRUCache(_MAX_SOLVERS)
        self._accounts = {name: row for row, name in enumerate(problem.accounts)}

    def window(self, route: Sequence[int]) -> Window:
        """The window over a route of nodes. Stages are weighted by discount factor and continuation probability."""
        problem, windows, key = self.problem, self._windows, tuple(route)
        end = self._objective.end_stages.after(route[-1]) if self._objective.end_stages else None
        cached = self._windows_with_cuts if end else windows.cached
        if key not in cached:
            weights = np.cumprod(
                [1.0, *(problem.discounts[node] * problem.process.going_on[node] for node in route[:-1])]
            )
            if not end and windows.chain:
                cached[key] = Window(windows.chain, windows.place[route[0]], weights)
            else:
                # Cuts are already discounted, so their stage has the weight of the stage before it.
                programs = [*(problem.programs[node] for node in route), *filter(None, [end])]
                chain = Chain(programs, len(problem.states), windows.slack)
                cached[key] = Window(chain, 0, np.append(weights, weights[-1:])[: len(programs)])
        return cached[key]

    def without_end(self) -> "Planner":
        return Planner(self.problem, replace(self._objective, end_values={}, end_stages=None), self._method)

    def controlled_states(self, node: int) -> Integers:
        """The indices of the state variables that are here-and-now decisions, and not defined by an equation."""
        window = self.window([node])
        columns = window.links[0].columns
        return np.asarray(columns[(columns < len(self.problem.states)) & window.here_and_now[: len(columns)]])

    def account(self, window: Window, name: str, weights: Floats, known: Floats, noise: Floats) -> Floats:
        return window.account(window.chain.account(self._accounts[name]), weights, known, noise)

    def columns_in(self, window: Window, name: str) -> tuple[Booleans, Booleans]:
        return window.columns_in(window.chain.account(self._accounts[name]))

    def cost(self, window: Window, known: Floats, noise: Floats) -> Floats:
        """The objective without its tie-break term, in the form that `Window.account` returns."""
        weights = window.weights * _decay(_COST_DECAY * self._objective.break_ties, len(window.weights))
        cost = self.account(window, "cost", weights, known, noise)
        if self._objective.penalised:
            cost = cost - self.account(window, "penalty", weights, known, noise)
        if self._objective.end_values:
            last = np.append(np.zeros(len(weights) - 1), weights[-1])
            cost = cost - window.account(window.chain.state_values(self._objective.end_values), last, known, noise)
        return cost

    def tie_break(self, window: Window, known: Floats, noise: Floats) -> Floats:
        weights = window.weights * _decay(_TIE_BREAK_DECAY, len(window.weights)) * self._objective.break_ties
        return self.account(window, "tie_break", weights, known, noise)

    def batch(self, window: Window, states: Floats, noise: Floats, fixed: Floats | None = None) -> Batch:
        """`noise` is [instance, stage, variable], from the window's first stage on."""
        known = window.known(states, noise)
        return window.batch(self.cost(window, known, noise) + self.tie_break(window, known, noise), known, noise, fixed)

    def solve(
        self, family: Family, batch: Batch, read: tuple[int, int], *, exact: bool, groups: Integers | None = None
    ) -> Solutions:
        """Solve a batch, and return the duals and values of the first `read` (rows, columns).

        Unless `exact`, discrete variables are relaxed. Similar instances within each of the `groups` are solved in
        succession, for better warm starts.
        """
        if (solver := self._solvers.get(family.key)) is None:
            solver = self._solvers[family.key] = BatchSolver(family.program, batch, self._method)
        order = solver.warm_start_order(batch, groups) if len(batch.shift) > 1 else None
        return solver.solve(batch, read, relax=not exact, order=order)

    def solve_alone(self, window: Window, batch: Batch, *, exact: bool) -> Solutions:
        """Solve a batch of one, and return every row and column. From a cold start, HiGHS's presolve is much faster."""
        if window.program.is_discrete:
            return self.solve(window, batch, window.program.matrix.shape, exact=exact)
        value, intercept, columns, duals = solve_once(window.program.instance(batch, 0))
        return Solutions(value + batch.constant, np.array([intercept]), columns[None], duals[None])


@cache
def _decay(rate: float, stages: int) -> Floats:
    return 1 / (1 + rate * np.arange(stages))


def prepend_noise(now: Floats, later: Floats, stages: int = 0) -> Floats:
    """Put the current noise [instance, variable] in front of the `later` noise [instance, ..., step, variable].

    The result is padded with zeros to at least `stages` steps.
    """
    steps = later.shape[-2] + 1
    noise = np.zeros((*later.shape[:-2], max(steps, stages), later.shape[-1]))
    noise[..., 0, : now.shape[1]] = now.reshape(len(now), *[1] * (later.ndim - 3), now.shape[1])
    noise[..., 1:steps, :] = later
    return noise
