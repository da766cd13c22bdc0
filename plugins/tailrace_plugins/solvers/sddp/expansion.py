"""Binary expansion of integer state variables with few values, so that Lagrangian cuts can be tight at each value."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace import Expression, Floats, Stage, StagedLp
from tailrace_plugins.solvers.lp.stage_bounds import incoming_boxes

_MOST_BITS = 10
_ROUNDING = 1e-6


class _Expanded(NamedTuple):
    name: str
    lower: float
    bits: int


class Expansion(NamedTuple):
    """A `problem` whose first `original_states` states are the system's, and whose other states are their bits.

    Only cuts depend on the incoming bits. `links` is [expanded state, coefficients on the states and then a constant].
    Each row ties an integer state to its bits, and is zero at every outgoing state.
    """

    problem: StagedLp
    original_states: int
    links: Floats
    expanded: Sequence[_Expanded] = ()

    def of(self, problem: StagedLp) -> "Expansion":
        """The same expansion, applied to another problem that has the same states."""
        return _expanded(problem, self.expanded)

    @property
    def bits(self) -> int:
        return len(self.problem.states) - self.original_states

    def with_bits(self, rows: Floats) -> Floats:
        """Insert a column of zeros for each bit, after the original states."""
        return np.insert(rows, [self.original_states] * self.bits, 0.0, axis=1) if self.bits else rows

    def without_bits(self, rows: Floats) -> Floats:
        return np.delete(rows, self.original_states + np.arange(self.bits), axis=1) if self.bits else rows


def is_discrete(problem: StagedLp) -> bool:
    return any(program.discrete.any() for program in problem.programs)


def expansion_of(problem: StagedLp) -> Expansion:
    return _expanded(problem, _small_integers(problem))


def _expanded(problem: StagedLp, expanded: Sequence[_Expanded]) -> Expansion:
    original = len(problem.states)
    links = np.zeros((len(expanded), original + sum(each.bits for each in expanded) + 1))
    if not expanded:
        return Expansion(problem, original, links)
    first = original
    for link, (name, lower, bits) in zip(links, expanded, strict=True):
        link[problem.states.index(name)], link[first : first + bits], link[-1] = -1, 2 ** np.arange(bits), lower
        first += bits
    non_terminal = {node.name for node in problem.process.nodes if any(node.successors.values())}

    def state(stage: Stage) -> None:
        problem.stage(stage)
        for name, lower, bits in expanded:
            upper = int(stage.node in non_terminal)
            digits = [stage.state(f"bit {bit} of {name}", 0, upper=upper, integer=bool(upper)) for bit in range(bits)]
            if upper:
                value = Expression.total([2**bit * digit.after for bit, digit in enumerate(digits)]) + lower
                stage.require(stage.variables[name] == value, f"the range of {name}")

    return Expansion(replace(problem, stage=state), original, links, expanded)


def _small_integers(problem: StagedLp) -> list[_Expanded]:
    """The states to expand: integer in every non-terminal node, not already binary, and with few enough values."""
    process, count = problem.process, len(problem.states)
    non_terminal = [problem.programs[node] for node in np.flatnonzero(process.going_on[:-1]).tolist()]
    if not non_terminal:
        return []
    integer, lower, upper = (
        np.array([getattr(each, part)[:count] for each in non_terminal]) for part in ("integer", "lower", "upper")
    )
    is_integral = integer.any(axis=0) & (integer | ((lower == upper) & (lower == np.rint(lower)))).all(axis=0)
    lower, upper = lower.min(axis=0), upper.max(axis=0)
    if not (is_wide := is_integral & (upper - lower > 1)).any():
        return []
    boxes = [box for node, box in incoming_boxes(problem) if set(process.predecessors[node]) - {len(process.nodes)}]
    lower = np.maximum(lower, np.ceil(np.min([box[0] for box in boxes], axis=0, initial=np.inf) - _ROUNDING))
    upper = np.minimum(upper, np.floor(np.max([box[1] for box in boxes], axis=0, initial=-np.inf) + _ROUNDING))
    return [
        _Expanded(problem.states[state], float(lower[state]), int(upper[state] - lower[state]).bit_length())
        for state in np.flatnonzero(is_wide).tolist()
        if 0 < upper[state] - lower[state] < 2**_MOST_BITS
    ]
