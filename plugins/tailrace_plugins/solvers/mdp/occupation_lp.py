"""The linear program over long-run frequencies (Khojaste et al., equation 2), in HiGHS."""

import highspy
import numpy as np
from scipy import sparse

from tailrace import Floats, MdpTables

_FEASIBILITY_TOLERANCE = 1e-10


def least_occupation(tables: MdpTables, cost: Floats) -> tuple[float, Floats] | None:
    """The least mean cost per step, and the frequencies [period, state, regime, action] that have it."""
    cost = tables.spread(cost).ravel()
    allowed = np.isfinite(cost)
    matrix = _balance(tables)
    right_side = np.zeros(matrix.shape[0])
    right_side[-1] = 1

    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.where(allowed, cost, 0)
    lp.col_lower_, lp.col_upper_ = np.zeros(len(cost)), np.where(allowed, np.inf, 0)
    lp.row_lower_ = lp.row_upper_ = right_side
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("primal_feasibility_tolerance", _FEASIBILITY_TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", _FEASIBILITY_TOLERANCE)
    highs.passModel(lp)
    highs.run()

    status = highs.getModelStatus()
    if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible):
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"HiGHS did not solve the occupation LP: {highs.modelStatusToString(status)}")
    occupation = np.maximum(highs.getSolution().col_value, 0).reshape(tables.shape[:4])
    return highs.getObjectiveValue() / len(occupation), occupation


def _balance(tables: MdpTables) -> "sparse.csc_array[np.float64]":
    """What is in a state equals what flowed into it, and a last row that sums the first period to 1."""
    periods, states, regimes, actions, _ = tables.shape
    next_state, chance = tables.moves()
    period, state, regime, action, _, following = np.ogrid[:periods, :states, :regimes, :actions, :1, :regimes]
    column = ((period * states + state) * regimes + regime) * actions + action
    target = ((period + 1) % periods * states + next_state[..., None]) * regimes + following
    flow = chance[..., None] * tables.transition[period, regime, following]
    column, target, flow = (array[flow > 0] for array in np.broadcast_arrays(column, target, flow))

    rows, each = periods * states * regimes, np.arange(periods * states * regimes * actions)
    first = each[: states * regimes * actions]
    entries = np.concatenate([-flow, np.ones(len(each) + len(first))])
    places = (
        np.concatenate([target, each // actions, np.full(len(first), rows)]),
        np.concatenate([column, each, first]),
    )
    return sparse.csc_array((entries, places), shape=(rows + 1, len(each)))
