"""One hour of storage and lines, compiled.

Each area first does what it would do alone. The lines then only add to what is stored, or serve at least a MWh of load
for each that they take from storage. So they cannot raise a year's unserved energy. Ties go by size, and not by name.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from tailrace import Floats, Integers

_ROUNDING_MW = 1e-10
_BISECTIONS = 70
# What the lines carry in an hour, in turn. The first three serve shortfalls.
_SPARE, _MEANT_FOR_CHARGING, _STORED, _RELIEF, _CHARGE = range(5)


class Network(NamedTuple):
    """Stores are in the order in which they charge."""

    line_ends: Integers
    store_area: Integers
    energy_mwh: Floats
    efficiency: Floats
    initial_mwh: Floats


class Scratch(NamedTuple):
    """By area, in MW: what storage gives, could give and could take, what lines have left, and a flow's workings."""

    output: Floats
    can_give: Floats
    can_take: Floats
    headroom: Floats
    supply: Floats
    demand: Floats
    toward: Integers
    queue: Integers


@njit(cache=True)
def scratch_for(areas: int) -> Scratch:
    rows, marks = np.zeros((5, areas)), np.zeros((2, areas), np.int64)
    return Scratch(rows[0], rows[1], rows[2], np.zeros((areas, areas)), rows[3], rows[4], marks[0], marks[1])


@njit(cache=True)
def dispatch(network: Network, mw: Floats, stored_mwh: Floats, margin: Floats, scratch: Scratch) -> bool:
    """From `mw`, each area's margin and then the capacity of each line and store, find the `margin` that is left.

    It updates `stored_mwh`, and returns whether every store is full.
    """
    areas, lines = len(margin), len(network.line_ends)
    power_mw, output, can_give, can_take = mw[areas + lines :], scratch.output, scratch.can_give, scratch.can_take
    can_give[:] = 0.0
    can_take[:] = 0.0
    for store, area in enumerate(network.store_area):
        can_give[area] += min(power_mw[store], stored_mwh[store])
        can_take[area] += min(power_mw[store], _room_mwh(network, stored_mwh, store))
    is_wanting = False
    for area in range(areas):
        output[area] = min(max(-mw[area], -can_take[area]), can_give[area])
        margin[area] = mw[area] + output[area]
        is_wanting |= margin[area] < 0 or output[area] > -can_take[area]
    if lines and is_wanting:
        scratch.headroom[:] = 0.0
        for line in range(lines):
            one, other = network.line_ends[line]
            scratch.headroom[one, other] += mw[areas + line]
            scratch.headroom[other, one] += mw[areas + line]
        _exchange(margin, scratch)
    for area in range(areas):
        if output[area] > 0:
            _discharge(network, area, output[area], power_mw, stored_mwh)
        elif output[area] < 0:
            _charge(network, area, -output[area], power_mw, stored_mwh)
    is_full = True
    for store in range(len(stored_mwh)):
        is_full &= stored_mwh[store] == network.energy_mwh[store]
    return is_full


@njit(cache=True)
def _exchange(margin: Floats, scratch: Scratch) -> None:
    """Shortfalls take spare capacity, then what was to charge storage, and then what other areas have stored.

    What is still spare first relieves storage that is discharging, and then charges it.
    """
    output, demand = scratch.output, scratch.demand
    for turn in range(_CHARGE + 1):
        _open_turn(turn, margin, scratch)
        for _ in range(len(margin)):
            sink = int(demand.argmax())
            while demand[sink] > _ROUNDING_MW:
                origin = _largest_within_reach(sink, scratch)
                if origin < 0:
                    break
                sent = _send(origin, sink, scratch)
                if _SPARE < turn <= _STORED:
                    output[origin] += sent
                else:
                    margin[origin] -= sent
                if turn <= _STORED:
                    margin[sink] += sent
                else:
                    output[sink] -= sent
            demand[sink] = 0.0


@njit(cache=True, inline="always")
def _open_turn(turn: int, margin: Floats, scratch: Scratch) -> None:
    output, supply, demand = scratch.output, scratch.supply, scratch.demand
    for area in range(len(margin)):
        supply[area], demand[area] = margin[area], -margin[area]
        if turn == _MEANT_FOR_CHARGING:
            supply[area] = -output[area]
        elif turn == _STORED:
            supply[area] = scratch.can_give[area] - output[area]
        elif turn == _RELIEF:
            demand[area] = output[area]
        elif turn == _CHARGE:
            demand[area] = output[area] + scratch.can_take[area]


@njit(cache=True)
def _largest_within_reach(sink: int, scratch: Scratch) -> int:
    """The area with the most supply that has a path to the sink, or -1. `toward` then has each path's next area."""
    toward, queue = scratch.toward, scratch.queue
    toward[:] = -1
    toward[sink], queue[0] = sink, sink
    done, queued, best, most = 0, 1, -1, _ROUNDING_MW
    while done < queued:
        near = queue[done]
        done += 1
        if scratch.supply[near] > most:
            best, most = near, scratch.supply[near]
        for far in range(len(toward)):
            if toward[far] < 0 and scratch.headroom[far, near] > _ROUNDING_MW:
                toward[far], queue[queued] = near, far
                queued += 1
    return best


@njit(cache=True)
def _send(origin: int, sink: int, scratch: Scratch) -> float:
    """One augmenting path of a maximum flow."""
    sent, area = min(scratch.supply[origin], scratch.demand[sink]), origin
    while area != sink:
        sent, area = min(sent, scratch.headroom[area, scratch.toward[area]]), scratch.toward[area]
    area = origin
    while area != sink:
        after = scratch.toward[area]
        scratch.headroom[area, after] -= sent
        scratch.headroom[after, area] += sent
        area = after
    scratch.supply[origin] -= sent
    scratch.demand[sink] -= sent
    return float(sent)


@njit(cache=True, inline="always")
def _room_mwh(network: Network, stored_mwh: Floats, store: int) -> float:
    """What it would take from the grid to fill."""
    return float((network.energy_mwh[store] - stored_mwh[store]) / network.efficiency[store])


@njit(cache=True)
def _charge(network: Network, area: int, mw: float, power_mw: Floats, stored_mwh: Floats) -> None:
    for store in range(len(stored_mwh)):
        if network.store_area[store] == area:
            room = _room_mwh(network, stored_mwh, store)
            taken = min(mw, power_mw[store], room)
            fills = taken >= room - _ROUNDING_MW
            stored_mwh[store] = (
                network.energy_mwh[store] if fills else stored_mwh[store] + network.efficiency[store] * taken
            )
            mw -= taken


@njit(cache=True)
def _discharge(network: Network, area: int, mw: float, power_mw: Floats, stored_mwh: Floats) -> None:
    """The stores that could last longest go first, down to a common duration (Evans, Tindemans and Angeli)."""
    count, last, low, high = 0, 0, 0.0, 0.0
    for store in range(len(stored_mwh)):
        if network.store_area[store] == area and power_mw[store] > 0:
            count, last, high = count + 1, store, max(high, stored_mwh[store] / power_mw[store])
    if count == 1:
        stored_mwh[last] = max(stored_mwh[last] - mw, 0.0)
        return
    for _ in range(_BISECTIONS):
        hours, given = (low + high) / 2, 0.0
        for store in range(len(stored_mwh)):
            if network.store_area[store] == area:
                given += _above(hours, power_mw[store], stored_mwh[store])
        low, high = (hours, high) if given >= mw else (low, hours)
    for store in range(len(stored_mwh)):
        if network.store_area[store] == area:
            stored_mwh[store] -= _above(low, power_mw[store], stored_mwh[store])


@njit(cache=True, inline="always")
def _above(hours: float, power_mw: float, stored_mwh: float) -> float:
    """What a store can give in this hour, and still last so many more."""
    return min(max(stored_mwh - hours * power_mw, 0.0), power_mw)
