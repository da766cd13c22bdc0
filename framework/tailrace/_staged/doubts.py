"""Detecting a forgotten balance constraint, which would still solve, and give plausible figures."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from tailrace._model.arrays import Booleans
from tailrace._staged.nodes import Node, Noise
from tailrace._staged.program import StageProgram


def doubts_of_states(states: Sequence[str], nodes: Sequence[Node], programs: Sequence[StageProgram]) -> list[str]:
    """Warn of state variables that no stage reads, or that nothing determines.

    A state in no row is a legitimate here-and-now decision if the next stage locks it in both directions.
    """
    count = len(states)
    is_read, is_set, is_locked = np.zeros(count, bool), np.zeros(count, bool), np.zeros((2, count), bool)
    for program in programs:
        is_read |= np.isin(np.arange(count), [*program.shifts.symbol, *(program.reports.symbol - program.shape[1])])
        is_set |= np.isin(
            np.arange(count), [*program.matrix.indices, *program.random_matrix.symbol, *program.random_cost.row]
        )
        is_set |= (program.cost != 0)[:count] | (program.lower == program.upper)[:count]
    for node, program in zip(nodes, programs, strict=True) if not is_set.all() else ():
        is_locked |= _locks(program, node.noise, count)
    return [
        f"nothing {does} the state {name!r}: {effect}"
        for used, does, effect in (
            (is_read, "reads", "no stage uses its .before"),
            (
                is_set | is_locked.all(axis=0),
                "sets",
                "no constraint or cost has its .after, so its outgoing value is free",
            ),
        )
        for name in compress(states, ~used)
    ]


def _locks(program: StageProgram, noise: Noise, count: int) -> Booleans:
    """Each incoming state's down- and up-lock, [direction, state]: whether a change can add cost or break a row."""
    limited = np.isfinite([np.append(program.row_lower, 0), np.append(program.row_upper, 0)])
    # A free spill takes away one side of its balance.
    entries, width = program.matrix.tocoo(), program.shape[1]
    is_spill = (np.bincount(entries.col, minlength=width) == 1) & (program.cost == 0) & (program.upper == np.inf)
    is_spill[[*range(count), *program.random_cost.row, *program.random_matrix.symbol]] = False
    in_spill = is_spill[entries.col]
    limited[(entries.data[in_spill] < 0).astype(int), entries.row[in_spill]] = False
    locks = np.zeros((2, count), bool)
    for row, state, which, value in zip(*program.shifts, strict=True):
        rates = value * (noise.values[:, which] if which >= 0 else np.ones(1))
        if state >= 0:
            locks[:, state] |= limited[:, row] & (rates > 0).any() | limited[::-1, row] & (rates < 0).any()
    return locks
