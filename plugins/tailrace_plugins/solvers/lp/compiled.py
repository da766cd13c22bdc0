"""The kernel's machine code."""

from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np
from numba import typeof
from scipy import sparse

from tailrace_plugins.solvers.lp.simplex import solve_batch
from tailrace_plugins.solvers.lp.tableau import new_basis, new_program, new_scratch


@cache
def compiled_solve_batch() -> Callable[..., int]:
    """Calling this skips working out the many arguments' types, which takes as long as ten solves.

    So nothing checks them: every array must be of float64, in C order.
    """
    program = new_program(sparse.csr_array(np.ones((1, 1))), np.zeros(2), np.zeros(2), 0)
    basis, matrix = new_basis(program, np.zeros(1), 0), np.zeros((1, 1))
    examples = program, basis, new_scratch(1, 1, 1), matrix, 0, matrix, np.zeros((1, 1, 1)), matrix
    return cast(Callable[..., int], cast(Any, solve_batch).compile(tuple(map(typeof, examples))))
