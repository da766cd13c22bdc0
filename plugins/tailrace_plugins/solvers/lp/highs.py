"""Handing a program to HiGHS, in whole arrays."""

import os
from typing import Any

import highspy
import numpy as np

from tailrace import Floats, Integers
from tailrace_plugins.solvers.lp.program import Matrix

Bounds = tuple[Floats, Floats]
Status = highspy.HighsModelStatus

_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "large_matrix_value": np.inf,
}

# HiGHS keeps one pool of threads for the process. A forked child would inherit it with no threads, and hang. For the
# same reason no model sets the option `threads`: a value other than the pool's own makes every solve fail.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


def _start_with_one_thread() -> None:
    """HiGHS sizes its pool at the first solve, by the machine's cores.

    If there is a pool already, this does nothing.
    """
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.run()


# Workers are told this, and HiGHS does not read it.
if os.environ.get("OMP_NUM_THREADS") == "1":
    _start_with_one_thread()


def load_highs(cost: Floats, matrix: Matrix, rows: Bounds, columns: Bounds, kinds: Integers | None = None) -> Any:
    """A silent HiGHS that holds a scaled program. `kinds` are the columns' values of `HighsVarType`.

    It has no time limit, since HiGHS would count all its solves toward that.
    """
    highs = highspy.Highs()
    highs.silent()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    height, width = matrix.shape
    entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    kinds = np.zeros(width, np.int64) if kinds is None else kinds
    form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
    highs.passModel(width, height, len(matrix.data), *form, cost, *columns, *rows, *entries, kinds.astype(np.int32))
    return highs
