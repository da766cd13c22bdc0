"""The windows of one problem, and the engines that solve them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np
from cachetools import LRUCache

from tailrace import Booleans, Floats, Integers, StagedLp
from tailrace_plugins.solvers.rolling.chain import Chain
from tailrace_plugins.solvers.rolling.engine import Engine, Method
from tailrace_plugins.solvers.rolling.shape import Answers, Cases, Shape
from tailrace_plugins.solvers.rolling.window import Window

_MOST_WINDOWS = 1000
_MOST_ENGINES = 16
# How much less each later stage's cost and tie-break count, so that no two stages tie.
_COST_TILT = 1e-5
_TIE_BREAK_TILT = 0.03


class _Windows:
    """A graph that is one line of nodes has one chain, and each window is a stretch of it."""

    def __init__(self, problem: StagedLp) -> None:
        process = problem.process
        line = process.route(next(iter(process.root)), len(process.nodes))
        is_line = sorted(line) == list(range(len(process.nodes))) and all(
            sum(map(bool, node.successors.values())) <= 1 for node in process.nodes
        )
        self.place = {node: place for place, node in enumerate(line)} if is_line else {}
        self.chain = Chain([problem.programs[node] for node in line], len(problem.states)) if is_line else None
        self.made: LRUCache[tuple[int, ...], Window] = LRUCache(_MOST_WINDOWS)


# The runs of a search share a problem, and so its windows.
_WINDOWS: WeakKeyDictionary[StagedLp, _Windows] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class Aim:
    """What a plan minimises: the cost, perhaps less the problem's penalty, and less what its last states are worth.

    To `break_ties` moves the optimum a little, so a bound must not.
    """

    break_ties: bool = True
    penalised: bool = False
    end_values: Mapping[int, float] = field(default_factory=dict)


class Planner:
    """It starts with no basis, so the same calls give the same answers."""

    def __init__(self, problem: StagedLp, aim: Aim, method: Method) -> None:
        self.problem, self._aim, self._method = problem, aim, method
        if problem not in _WINDOWS:
            _WINDOWS[problem] = _Windows(problem)
        self._windows = _WINDOWS[problem]
        self._engines: LRUCache[bytes, Engine] = LRUCache(_MOST_ENGINES)
        self._accounts = {name: row for row, name in enumerate(problem.accounts)}

    def window(self, route: Sequence[int]) -> Window:
        problem, windows, key = self.problem, self._windows, tuple(route)
        if key not in windows.made:
            weights = np.cumprod([1.0, *(problem.discount * problem.process.going_on[node] for node in route[:-1])])
            chain = windows.chain or Chain([problem.programs[node] for node in route], len(problem.states))
            windows.made[key] = Window(chain, windows.place.get(route[0], 0), weights)
        return windows.made[key]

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

    def cases(self, window: Window, states: Floats, noise: Floats, fixed: Floats | None = None) -> Cases:
        """`noise` is [case, stage, variable], from the window's first stage on."""
        known = window.known(states, noise)
        return window.cases(self.cost(window, known, noise) + self.tie_break(window, known, noise), known, noise, fixed)

    def solve(
        self, shape: Shape, cases: Cases, read: tuple[int, int], *, exact: bool, groups: Integers | None = None
    ) -> Answers:
        if (engine := self._engines.get(shape.key)) is None:
            engine = self._engines[shape.key] = Engine(shape, cases, self._method)
        return engine.solve(cases, read, exact=exact, groups=groups)


@cache
def _tilt(rate: float, stages: int) -> Floats:
    return 1 / (1 + rate * np.arange(stages))


def joined(now: Floats, later: Floats) -> Floats:
    """Today's noise [case, variable] in front of what may follow it, [case, ..., step, variable]."""
    whole = np.zeros((*later.shape[:-2], later.shape[-2] + 1, later.shape[-1]))
    whole[..., 0, : now.shape[1]] = now.reshape(len(now), *[1] * (later.ndim - 3), now.shape[1])
    whole[..., 1:, :] = later
    return whole
