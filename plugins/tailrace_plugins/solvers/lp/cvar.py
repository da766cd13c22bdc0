"""CVaR as rows of a linear program (Rockafellar and Uryasev, "Optimization of Conditional Value-at-Risk")."""

import numpy as np
from scipy import sparse

from tailrace import Floats, MeanCvar
from tailrace_plugins.solvers.lp.program import Program

THRESHOLD, MEAN_EXCESS = -2, -1
"""The indices of the last two columns of the block that `tail` returns."""


def tail(probabilities: Floats, risk: MeanCvar) -> Program:
    """An LP block whose cost is the CVaR term of mean-CVaR, to be appended to a program.

    Its columns are each outcome's excess loss over the threshold, the threshold (VaR at the optimum), and the expected
    excess. It has a row excess + threshold >= 0 for each outcome, from whose left-hand side the caller must subtract
    that outcome's loss. Its last row defines the expected excess. A `tail_size` of 0 gives the worst case.
    """
    count = len(probabilities)
    outcomes = np.arange(count)
    rows = np.concatenate([outcomes, outcomes, np.full(count + 1, count)])
    columns = np.concatenate([outcomes, np.full(count, count), outcomes, [count + 1]])
    values = np.concatenate([np.ones(2 * count), -probabilities, [1.0]])
    cost, lower, upper = np.zeros(count + 2), np.zeros(count + 2), np.full(count + 2, np.inf)
    cost[THRESHOLD], lower[THRESHOLD] = risk.tail_weight, -np.inf
    if risk.tail_size:
        cost[MEAN_EXCESS] = risk.tail_weight / risk.tail_size
    else:
        upper[:count] = upper[MEAN_EXCESS] = 0.0
    return Program(
        sparse.csr_array((values, (rows, columns))),
        np.zeros(count + 1),
        np.append(np.full(count, np.inf), 0.0),
        cost,
        lower,
        upper,
        lambda: (["the tail of the risk measure"] * (count + 1), ["the tail of the risk measure"] * (count + 2)),
        totals=np.arange(count + 2),
    )
