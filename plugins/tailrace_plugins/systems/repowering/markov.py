"""Long-run price and inflow as Markov chains, which keep the autocorrelation that independent sampling loses.

A reservoir can arbitrage between months, but not between decades. Sampling each period independently makes all of the
variance look open to arbitrage, and so overvalues storage and turbines.
"""

import numpy as np

from tailrace import EvolvingProcess, Floats
from tailrace_plugins.systems.repowering.long_run import PERIODS, Outcomes, simulate_long_run

_PRICE_STATES, _INFLOW_STATES = 11, 5


def markov_outcomes(process: EvolvingProcess, years: int, inflow_to_mwh: float) -> Outcomes:
    """The product of independent chains for price and inflow.

    The plant's value is proportional to the price level, so the level needs no state. Its growth is folded into the
    price's transition weights, whose rows therefore need not sum to 1.
    """
    # One more year, so that the last period too has a next one.
    price, inflow, level = np.moveaxis(simulate_long_run(process, years + 1, inflow_to_mwh), -1, 0)
    prices, price_initial, price_transitions = _chain(price / level, level, _PRICE_STATES)
    inflows, inflow_initial, inflow_transitions = _chain(inflow, np.ones_like(inflow), _INFLOW_STATES)
    pairs = np.stack(np.broadcast_arrays(prices[:, :, None], inflows[:, None, :]), axis=-1)
    transitions = np.array(list(map(np.kron, price_transitions, inflow_transitions)))
    return Outcomes(list(pairs.reshape(PERIODS, -1, 2)), np.outer(price_initial, inflow_initial).ravel(), transitions)


def _chain(values: Floats, level: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Bin each period's `values` [year, period, path] into `count` equally likely states.

    Returns the states' means [period, state], their initial probabilities [state], and the transitions
    [period, previous state, state], weighted by the growth of `level`.
    """
    years, _, paths = values.shape
    ranks = values.swapaxes(0, 1).reshape(PERIODS, -1).argsort(kind="stable").argsort()
    states = (ranks * count // (years * paths)).reshape(PERIODS, years, paths).swapaxes(0, 1).reshape(-1, paths)
    values, level = values.reshape(-1, paths), level.reshape(-1, paths)
    periods = np.broadcast_to(np.arange(len(states))[:, None] % PERIODS, states.shape)

    sums, sizes, departures = np.zeros((3, PERIODS, count))
    transitions = np.zeros((PERIODS, count, count))
    np.add.at(sums, (periods, states), values)
    np.add.at(sizes, (periods, states), 1)
    np.add.at(departures, (periods[1:], states[:-1]), 1)
    np.add.at(transitions, (periods[1:], states[:-1], states[1:]), level[1:] / level[:-1])
    return (
        sums / sizes,
        np.bincount(states[0], level[0], count) / paths,
        transitions / np.maximum(departures, 1)[..., None],
    )
