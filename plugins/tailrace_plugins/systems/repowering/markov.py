"""The long run as Markov chains, which keep the persistence that independent draws lose.

A reservoir can trade a dear month against a cheap one, but not a dear decade against a cheap one. Drawing each period
afresh makes all of the spread look tradable, and so overrates storage and turbines.
"""

import numpy as np

from tailrace import EvolvingProcess, Floats
from tailrace_plugins.systems.repowering.long_run import PERIODS, Outcomes, run_on

_PRICE_STATES, _INFLOW_STATES = 11, 5


def markov_outcomes(process: EvolvingProcess, years: int, per_inflow: float) -> Outcomes:
    """Values are in proportion to the level, so it needs no state: its growth weighs the price's moves."""
    # One more year, so that the last period too has a next one.
    price, inflow, level = np.moveaxis(run_on(process, years + 1, per_inflow), -1, 0)
    prices, price_chances, price_moves = _chain(price / level, level, _PRICE_STATES)
    inflows, inflow_chances, inflow_moves = _chain(inflow, np.ones_like(inflow), _INFLOW_STATES)
    pairs = np.stack(np.broadcast_arrays(prices[:, :, None], inflows[:, None, :]), axis=-1)
    moves = np.array(list(map(np.kron, price_moves, inflow_moves)))
    return Outcomes(list(pairs.reshape(PERIODS, -1, 2)), np.outer(price_chances, inflow_chances).ravel(), moves)


def _chain(values: Floats, level: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Each period's `values` [year, period, path] in equally likely states: their means, first chances and moves."""
    years, _, paths = values.shape
    ranks = values.swapaxes(0, 1).reshape(PERIODS, -1).argsort(kind="stable").argsort()
    states = (ranks * count // (years * paths)).reshape(PERIODS, years, paths).swapaxes(0, 1).reshape(-1, paths)
    values, level = values.reshape(-1, paths), level.reshape(-1, paths)
    periods = np.broadcast_to(np.arange(len(states))[:, None] % PERIODS, states.shape)

    sums, sizes, left = np.zeros((3, PERIODS, count))
    moves = np.zeros((PERIODS, count, count))
    np.add.at(sums, (periods, states), values)
    np.add.at(sizes, (periods, states), 1)
    np.add.at(left, (periods[1:], states[:-1]), 1)
    np.add.at(moves, (periods[1:], states[:-1], states[1:]), level[1:] / level[:-1])
    return sums / sizes, np.bincount(states[0], level[0], count) / paths, moves / np.maximum(left, 1)[..., None]
