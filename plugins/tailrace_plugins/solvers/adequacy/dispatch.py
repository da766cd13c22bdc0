"""Compiled greedy dispatch of storage and lines, for one hour.

Each area first dispatches its storage as if it were isolated. Transfers then either add to stored energy, or serve at
least one MWh of load for each MWh that they take from storage, so lines cannot raise a year's unserved energy. Ties
between areas are broken by size, not by name.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from tailrace import Floats, Integers

_TOLERANCE_MW = 1e-10
_BISECTIONS = 70
# The phases of transfer in an hour, in order. The first three serve shortfalls.
_SPARE, _MEANT_FOR_CHARGING, _STORED, _RELIEF, _CHARGE = range(5)


class Network(NamedTuple):
    """The lines, as `line_ends` [line, 2] of area indices, and the stores, in charging order."""

    line_ends: Integers
    store_area: Integers
    energy_mwh: Floats
    efficiency: Floats
    initial_mwh: Floats


class Scratch(NamedTuple):
    """Work arrays, by area.

    `output` is the net discharge of storage, between -`max_charge` and `max_discharge`. `residual` [from, to] is the
    lines' unused capacity. Those, `supply` and `demand` are in MW. `next_area` and `queue` are for the breadth-first
    search.
    """

    output: Floats
    max_discharge: Floats
    max_charge: Floats
    residual: Floats
    supply: Floats
    demand: Floats
    next_area: Integers
    queue: Integers


@njit(cache=True)
def scratch_for(areas: int) -> Scratch:
    rows, marks = np.zeros((5, areas)), np.zeros((2, areas), np.int64)
    return Scratch(rows[0], rows[1], rows[2], np.zeros((areas, areas)), rows[3], rows[4], marks[0], marks[1])


@njit(cache=True)
def dispatch(network: Network, mw: Floats, stored_mwh: Floats, margin: Floats, scratch: Scratch) -> bool:
    """Dispatch one hour, and return whether every store is then full.

    `mw` has each area's available capacity less its net load, then the available capacity of each line and each store.
    `margin` [area] receives the margins after dispatch, negative where load is shed. `stored_mwh` is updated in place.
    """
    areas, lines = len(margin), len(network.line_ends)
    power_mw, output, max_discharge, max_charge = (
        mw[areas + lines :],
        scratch.output,
        scratch.max_discharge,
        scratch.max_charge,
    )
    max_discharge[:] = 0.0
    max_charge[:] = 0.0
    for store, area in enumerate(network.store_area):
        max_discharge[area] += min(power_mw[store], stored_mwh[store])
        max_charge[area] += min(power_mw[store], _room_mwh(network, stored_mwh, store))
    could_import = False
    for area in range(areas):
        output[area] = min(max(-mw[area], -max_charge[area]), max_discharge[area])
        margin[area] = mw[area] + output[area]
        could_import |= margin[area] < 0 or output[area] > -max_charge[area]
    if lines and could_import:
        scratch.residual[:] = 0.0
        for line in range(lines):
            one, other = network.line_ends[line]
            scratch.residual[one, other] += mw[areas + line]
            scratch.residual[other, one] += mw[areas + line]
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
    """Transfer power between areas, by one maximum flow for each phase.

    Shortfalls are served from spare capacity, then from power that was to charge storage, then from other areas'
    storage. Remaining spare capacity first replaces the discharge of storage, and then charges it.
    """
    output, demand = scratch.output, scratch.demand
    for phase in range(_CHARGE + 1):
        _start_phase(phase, margin, scratch)
        for _ in range(len(margin)):
            sink = int(demand.argmax())
            while demand[sink] > _TOLERANCE_MW:
                origin = _largest_reachable_source(sink, scratch)
                if origin < 0:
                    break
                sent = _augment(origin, sink, scratch)
                if _SPARE < phase <= _STORED:
                    output[origin] += sent
                else:
                    margin[origin] -= sent
                if phase <= _STORED:
                    margin[sink] += sent
                else:
                    output[sink] -= sent
            demand[sink] = 0.0


@njit(cache=True, inline="always")
def _start_phase(phase: int, margin: Floats, scratch: Scratch) -> None:
    """Set each area's supply and demand for one phase of `_exchange`."""
    output, supply, demand = scratch.output, scratch.supply, scratch.demand
    for area in range(len(margin)):
        supply[area], demand[area] = margin[area], -margin[area]
        if phase == _MEANT_FOR_CHARGING:
            supply[area] = -output[area]
        elif phase == _STORED:
            supply[area] = scratch.max_discharge[area] - output[area]
        elif phase == _RELIEF:
            demand[area] = output[area]
        elif phase == _CHARGE:
            demand[area] = output[area] + scratch.max_charge[area]


@njit(cache=True)
def _largest_reachable_source(sink: int, scratch: Scratch) -> int:
    """The area with the most supply that can reach the sink in the residual network, or -1.

    It leaves the paths to the sink in `scratch.next_area`.
    """
    next_area, queue = scratch.next_area, scratch.queue
    next_area[:] = -1
    next_area[sink], queue[0] = sink, sink
    done, queued, best, best_supply = 0, 1, -1, _TOLERANCE_MW
    while done < queued:
        near = queue[done]
        done += 1
        if scratch.supply[near] > best_supply:
            best, best_supply = near, scratch.supply[near]
        for far in range(len(next_area)):
            if next_area[far] < 0 and scratch.residual[far, near] > _TOLERANCE_MW:
                next_area[far], queue[queued] = near, far
                queued += 1
    return best


@njit(cache=True)
def _augment(origin: int, sink: int, scratch: Scratch) -> float:
    """Send as much as possible along one augmenting path, and return the MW sent."""
    sent, area = min(scratch.supply[origin], scratch.demand[sink]), origin
    while area != sink:
        sent, area = min(sent, scratch.residual[area, scratch.next_area[area]]), scratch.next_area[area]
    area = origin
    while area != sink:
        after = scratch.next_area[area]
        scratch.residual[area, after] -= sent
        scratch.residual[after, area] += sent
        area = after
    scratch.supply[origin] -= sent
    scratch.demand[sink] -= sent
    return float(sent)


@njit(cache=True, inline="always")
def _room_mwh(network: Network, stored_mwh: Floats, store: int) -> float:
    """The energy from the grid that would fill the store, losses included."""
    return float((network.energy_mwh[store] - stored_mwh[store]) / network.efficiency[store])


@njit(cache=True)
def _charge(network: Network, area: int, mw: float, power_mw: Floats, stored_mwh: Floats) -> None:
    for store in range(len(stored_mwh)):
        if network.store_area[store] == area:
            room = _room_mwh(network, stored_mwh, store)
            taken = min(mw, power_mw[store], room)
            fills = taken >= room - _TOLERANCE_MW
            stored_mwh[store] = (
                network.energy_mwh[store] if fills else stored_mwh[store] + network.efficiency[store] * taken
            )
            mw -= taken


@njit(cache=True)
def _discharge(network: Network, area: int, mw: float, power_mw: Floats, stored_mwh: Floats) -> None:
    """Discharge the stores with the longest time-to-go first, down to a common one (Evans, Tindemans and Angeli)."""
    count, last, low, high = 0, 0, 0.0, 0.0
    for store in range(len(stored_mwh)):
        if network.store_area[store] == area and power_mw[store] > 0:
            count, last, high = count + 1, store, max(high, stored_mwh[store] / power_mw[store])
    if count == 1:
        stored_mwh[last] = max(stored_mwh[last] - mw, 0.0)
        return
    for _ in range(_BISECTIONS):
        hours, available = (low + high) / 2, 0.0
        for store in range(len(stored_mwh)):
            if network.store_area[store] == area:
                available += _energy_above(hours, power_mw[store], stored_mwh[store])
        low, high = (hours, high) if available >= mw else (low, hours)
    for store in range(len(stored_mwh)):
        if network.store_area[store] == area:
            stored_mwh[store] -= _energy_above(low, power_mw[store], stored_mwh[store])


@njit(cache=True, inline="always")
def _energy_above(hours: float, power_mw: float, stored_mwh: float) -> float:
    """The energy that a store can discharge in this hour and still have `hours` left at full power."""
    return min(max(stored_mwh - hours * power_mw, 0.0), power_mw)
