"""Compiled sequential Monte Carlo: sample a year's failures and repairs, dispatch each hour, and tally the load shed.

The work array `mw` is [row, hour], with a row for each area, then for each line, then for each store. A "place" is the
whole system (0) or, if there are several areas, one of them (from 1).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from tailrace import Booleans, Floats, Integers
from tailrace_plugins.fleet import LOSS_TOLERANCE_MW
from tailrace_plugins.solvers.adequacy.dispatch import Network, dispatch, scratch_for

_ENERGY, _HOURS, _DAYS, _PEAK_DAYS, _EVENTS, _LONGEST = range(TALLIES := 6)
_LAST_HOUR, _EVENT_LENGTH = range(2)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Chains(NamedTuple):
    """Each resource's two-state Markov chain, the `key` of its random stream, and its `row` in `mw`."""

    key: NDArray[np.uint64]
    row: Integers
    capacity_mw: Floats
    failure_probability: Floats
    repair_probability: Floats
    planned_hours: Integers


class Calendar(NamedTuple):
    """The hours of all weather years, as in `WeatherYears`.

    `slot` is each hour's flat index in [month, hour of day]. `is_peak` [place, hour] marks the daily peaks of net load.
    """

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
    """Simulate each path, adding to `tallies` [path, place, tally] and loss-of-load hours `by_slot` [place, slot]."""
    areas, places = len(calendar.net_load_mw), len(calendar.is_peak)
    longest = np.diff(calendar.starts).max()
    mw = np.empty((areas + len(network.line_ends) + len(network.store_area), longest + 1))
    min_margin, margin, scratch = np.empty(longest), np.empty(areas), scratch_for(areas)
    line_ends = network.line_ends
    for path in range(len(years)):
        first = calendar.starts[years[path]]
        hours = calendar.starts[years[path] + 1] - first
        _draw_changes(chains, seeds[path], hours, mw)
        _accumulate(mw, calendar.net_load_mw, first, min_margin[:hours])
        stored_mwh, recent = network.initial_mwh.copy(), np.full((places, 2), -2)
        is_full = (stored_mwh == network.energy_mwh).all()
        hour = -1
        while True:
            hour = _next_shortfall(line_ends, mw, min_margin[:hours], hour + 1, margin) if is_full else hour + 1
            if hour == hours:
                break
            is_full = dispatch(network, mw[:, hour], stored_mwh, margin, scratch)
            total_mw = 0.0
            for area in range(areas):
                if margin[area] < -LOSS_TOLERANCE_MW:
                    total_mw -= margin[area]
                    if places > 1:
                        _tally_loss(calendar, 1 + area, first + hour, -margin[area], tallies[path], by_slot, recent)
            if total_mw:
                _tally_loss(calendar, 0, first + hour, total_mw, tallies[path], by_slot, recent)


@njit(cache=True)
def _accumulate(mw: Floats, net_load_mw: Floats, first: int, min_margin: Floats) -> None:
    """Turn the hourly changes in `mw` into available capacities, in place, and subtract each area's net load.

    `min_margin` [hour] receives the lowest margin of any area.
    """
    min_margin[:] = np.inf
    for row in range(len(net_load_mw)):
        series, load, level = mw[row], net_load_mw[row, first:], 0.0
        for hour in range(len(min_margin)):
            level += series[hour]
            series[hour] = level - load[hour]
            min_margin[hour] = min(min_margin[hour], level - load[hour])
    for row in range(len(net_load_mw), len(mw)):
        series, level = mw[row], 0.0
        for hour in range(len(min_margin)):
            level += series[hour]
            series[hour] = level


@njit(cache=True)
def _next_shortfall(line_ends: Integers, mw: Floats, min_margin: Floats, start: int, margin: Floats) -> int:
    """The first hour from `start` that may have a shortfall, or the year's length if there is none.

    Full storage stays full until then, so the hours in between need no dispatch.
    """
    while start < len(min_margin):
        rest, ahead = min_margin[start:], len(min_margin) - start
        for hour in range(len(rest)):
            if rest[hour] < -LOSS_TOLERANCE_MW:
                ahead = hour
                break
        start += ahead
        if start == len(min_margin) or not _neighbours_cover(line_ends, mw, start, margin):
            break
        start += 1
    return start


@njit(cache=True, inline="always")
def _neighbours_cover(line_ends: Integers, mw: Floats, hour: int, margin: Floats) -> bool:
    """Whether one greedy pass over the lines covers every shortfall. It often does, which saves a maximum flow."""
    areas = len(margin)
    for area in range(areas):
        margin[area] = mw[area, hour]
    for line in range(len(line_ends)):
        one, other = line_ends[line, 0], line_ends[line, 1]
        short, spare = (one, other) if margin[one] < margin[other] else (other, one)
        sent = max(min(-margin[short], margin[spare], mw[areas + line, hour]), 0.0)
        margin[short] += sent
        margin[spare] -= sent
    lowest = 0.0
    for area in range(areas):
        lowest = min(lowest, margin[area])
    return lowest >= -LOSS_TOLERANCE_MW


@njit(cache=True)
def _draw_changes(chains: Chains, seed: np.uint64, hours: int, mw: Floats) -> None:
    """Fill `mw` with the hourly changes in available capacity.

    Times to failure and repair are sampled from geometric distributions, which takes far fewer random numbers than one
    for each unit and hour. Each chain starts from its stationary distribution.
    """
    mw[:] = 0.0
    for at in range(len(chains.key)):
        changes, size = mw[chains.row[at]], chains.capacity_mw[at]
        start, end = chains.planned_hours[at, 0], chains.planned_hours[at, 1]
        failure, repair = chains.failure_probability[at], chains.repair_probability[at]
        state = _splitmix64(seed ^ chains.key[at])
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
def _splitmix64(state: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood). Unlike NumPy's generators, it is cheap to seed for each unit and year."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@njit(cache=True)
def _uniform(state: np.uint64) -> float:
    """A uniform variate in (0, 1]."""
    return (float(_splitmix64(state) >> np.uint64(11)) + 1) / 2.0**53


@njit(cache=True)
def _tally_loss(
    calendar: Calendar, place: int, hour: int, lost_mw: float, tallies: Floats, by_slot: Floats, recent: Integers
) -> None:
    """Record an hour of lost load. `recent` [place, 2] has the last such hour, and the length of its event so far."""
    tally, last = tallies[place], recent[place, _LAST_HOUR]
    length = recent[place, _EVENT_LENGTH] + 1 if last == hour - 1 else 1
    tally[_ENERGY] += lost_mw
    tally[_HOURS] += 1
    tally[_DAYS] += last < 0 or calendar.day[last] != calendar.day[hour]
    tally[_PEAK_DAYS] += calendar.is_peak[place, hour]
    tally[_EVENTS] += length == 1
    tally[_LONGEST] = max(tally[_LONGEST], length)
    by_slot[place, calendar.slot[hour]] += 1
    recent[place, _LAST_HOUR], recent[place, _EVENT_LENGTH] = hour, length
