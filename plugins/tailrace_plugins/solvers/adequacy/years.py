"""Sequential Monte Carlo, compiled: draw a year's failures and repairs, dispatch its hours, and tally what is lost.

Capacity has a row for each area's units, then one for each line, and then one for each store.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from tailrace import Booleans, Floats, Integers
from tailrace_plugins.fleet import LEAST_LOSS_MW
from tailrace_plugins.solvers.adequacy.dispatch import Network, dispatch, scratch_for

_ENERGY, _HOURS, _DAYS, _PEAK_DAYS, _EVENTS, _LONGEST = range(TALLIES := 6)
_LAST_HOUR, _SPELL = range(2)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Chains(NamedTuple):
    """Every resource's Markov chain, and the row that its capacity goes into."""

    key: NDArray[np.uint64]
    row: Integers
    capacity_mw: Floats
    failure_chance: Floats
    repair_chance: Floats
    planned_hours: Integers


class Calendar(NamedTuple):
    """`slot` is an hour's place in [month, hour of day]. `is_peak` is [place, hour]: the system, and then any areas."""

    starts: Integers
    net_load_mw: Floats
    day: Integers
    slot: Integers
    is_peak: Booleans


@njit(cache=True, nogil=True)
def simulate_years(
    chains: Chains,
    network: Network,
    calendar: Calendar,
    years: Integers,
    seeds: NDArray[np.uint64],
    tallies: Floats,
    by_slot: Floats,
) -> None:
    """Adds to `tallies` [year, place, tally], and to the lost hours `by_slot` [place, slot]."""
    areas, places = len(calendar.net_load_mw), len(calendar.is_peak)
    longest = np.diff(calendar.starts).max()
    mw = np.empty((areas + len(network.line_ends) + len(network.store_area), longest + 1))
    least_margin, margin, scratch = np.empty(longest), np.empty(areas), scratch_for(areas)
    line_ends = network.line_ends
    for path in range(len(years)):
        first = calendar.starts[years[path]]
        hours = calendar.starts[years[path] + 1] - first
        _draw_changes(chains, seeds[path], hours, mw)
        _add_up(mw, calendar.net_load_mw, first, least_margin[:hours])
        stored_mwh, recent = network.initial_mwh.copy(), np.full((places, 2), -2)
        is_full = (stored_mwh == network.energy_mwh).all()
        hour = -1
        while True:
            hour = _next_short(line_ends, mw, least_margin[:hours], hour + 1, margin) if is_full else hour + 1
            if hour == hours:
                break
            is_full = dispatch(network, mw[:, hour], stored_mwh, margin, scratch)
            total_mw = 0.0
            for area in range(areas):
                if margin[area] < -LEAST_LOSS_MW:
                    total_mw -= margin[area]
                    if places > 1:
                        _count(calendar, 1 + area, first + hour, -margin[area], tallies[path], by_slot, recent)
            if total_mw:
                _count(calendar, 0, first + hour, total_mw, tallies[path], by_slot, recent)


@njit(cache=True)
def _add_up(mw: Floats, net_load_mw: Floats, first: int, least_margin: Floats) -> None:
    """From changes to capacities, and for areas to margins."""
    least_margin[:] = np.inf
    for row in range(len(net_load_mw)):
        own, load, level = mw[row], net_load_mw[row, first:], 0.0
        for hour in range(len(least_margin)):
            level += own[hour]
            own[hour] = level - load[hour]
            least_margin[hour] = min(least_margin[hour], level - load[hour])
    for row in range(len(net_load_mw), len(mw)):
        own, level = mw[row], 0.0
        for hour in range(len(least_margin)):
            level += own[hour]
            own[hour] = level


@njit(cache=True)
def _next_short(line_ends: Integers, mw: Floats, least_margin: Floats, start: int, margin: Floats) -> int:
    """Or the year's end. Until then, full storage stays full."""
    while start < len(least_margin):
        rest, ahead = least_margin[start:], len(least_margin) - start
        for hour in range(len(rest)):
            if rest[hour] < -LEAST_LOSS_MW:
                ahead = hour
                break
        start += ahead
        if start == len(least_margin) or not _neighbours_cover(line_ends, mw, start, margin):
            break
        start += 1
    return start


@njit(cache=True, inline="always")
def _neighbours_cover(line_ends: Integers, mw: Floats, hour: int, margin: Floats) -> bool:
    """Most hours in which an area imports need no maximum flow to show that nothing is lost."""
    areas = len(margin)
    for area in range(areas):
        margin[area] = mw[area, hour]
    for line in range(len(line_ends)):
        one, other = line_ends[line, 0], line_ends[line, 1]
        short, spare = (one, other) if margin[one] < margin[other] else (other, one)
        sent = max(min(-margin[short], margin[spare], mw[areas + line, hour]), 0.0)
        margin[short] += sent
        margin[spare] -= sent
    least = 0.0
    for area in range(areas):
        least = min(least, margin[area])
    return least >= -LEAST_LOSS_MW


@njit(cache=True)
def _draw_changes(chains: Chains, seed: np.uint64, hours: int, mw: Floats) -> None:
    """The times of failure and repair are drawn, since they are hundreds of times fewer than the unit-hours."""
    mw[:] = 0.0
    for at in range(len(chains.key)):
        changes, size = mw[chains.row[at]], chains.capacity_mw[at]
        start, end = chains.planned_hours[at, 0], chains.planned_hours[at, 1]
        failure, repair = chains.failure_chance[at], chains.repair_chance[at]
        state = _mixed(seed ^ chains.key[at])
        hour, is_up = 0, _uniform(state) > failure / (failure + repair)
        up_log, down_log = math.log1p(-failure), math.log1p(-repair)
        while hour < hours:
            state += _GOLDEN
            stay_log = up_log if is_up else down_log
            until = min(hour + 1 + int(min(math.log(_uniform(state)) / stay_log, hours)), hours) if stay_log else hours
            if is_up:
                _add(changes, max(hour, end - hours), min(until, start), size)
                _add(changes, max(hour, end), until, size)
            hour, is_up = until, not is_up


@njit(cache=True, inline="always")
def _add(changes: Floats, start: int, end: int, size: float) -> None:
    if start < end:
        changes[start] += size
        changes[end] -= size


@njit(cache=True)
def _mixed(state: np.uint64) -> np.uint64:
    """SplitMix64, of Steele, Lea and Flood. Unlike NumPy's, it is free to seed for each unit and year."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@njit(cache=True)
def _uniform(state: np.uint64) -> float:
    """Above 0, and at most 1."""
    return (float(_mixed(state) >> np.uint64(11)) + 1) / 2.0**53


@njit(cache=True)
def _count(
    calendar: Calendar, place: int, hour: int, lost_mw: float, tallies: Floats, by_slot: Floats, recent: Integers
) -> None:
    own, last = tallies[place], recent[place, _LAST_HOUR]
    spell = recent[place, _SPELL] + 1 if last == hour - 1 else 1
    own[_ENERGY] += lost_mw
    own[_HOURS] += 1
    own[_DAYS] += last < 0 or calendar.day[last] != calendar.day[hour]
    own[_PEAK_DAYS] += calendar.is_peak[place, hour]
    own[_EVENTS] += spell == 1
    own[_LONGEST] = max(own[_LONGEST], spell)
    by_slot[place, calendar.slot[hour]] += 1
    recent[place, _LAST_HOUR], recent[place, _SPELL] = hour, spell
