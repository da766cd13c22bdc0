"""Loads a program into HiGHS, passing whole arrays."""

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

# HiGHS keeps one thread pool per process. A forked child would inherit the pool without its threads, and hang. No model
# sets the option `threads`, because a value that differs from the pool's size makes every solve fail.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


def _start_with_one_thread() -> None:
    """Create HiGHS's thread pool with one thread, unless a pool exists. By default it is sized by the core count."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.run()


# Worker processes have this variable set, but HiGHS does not read it.
if os.environ.get("OMP_NUM_THREADS") == "1":
    _start_with_one_thread()


def load_highs(cost: Floats, matrix: Matrix, rows: Bounds, columns: Bounds, kinds: Integers | None = None) -> Any:
    """A silent HiGHS instance that holds a scaled program. `kinds` gives each column's `HighsVarType`.

    No time limit is set, since HiGHS would apply it to the total of all the instance's solves.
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
