"""The policy that passes a fleet to the compiled simulation as arrays, and returns its tallies as trajectories."""

import hashlib
from dataclasses import replace

import numpy as np

from tailrace import Floats, Paths, Policy, Tally, Trajectories
from tailrace_plugins.fleet import UNSERVED, Fleet, YearDraws
from tailrace_plugins.solvers.adequacy.dispatch import Network
from tailrace_plugins.solvers.adequacy.years import TALLIES, Calendar, Chains, simulate_years

# Compiled code cannot be interrupted, so years are simulated in batches.
_BATCH_YEARS = 2000


class GreedyDispatch(Policy):
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        weather, areas = fleet.process, len(fleet.areas)
        # The most efficient store charges first.
        storage = sorted(fleet.storage, key=lambda store: (-store.efficiency, -store.capacity_mw, -store.energy_mwh))
        resources = [*fleet.units, *fleet.lines, *storage]
        line_and_store_rows = range(areas, areas + len(fleet.lines) + len(storage))
        self._chains = Chains(
            np.array([_key(each.name) for each in resources], np.uint64),
            np.array([*(unit.area for unit in fleet.units), *line_and_store_rows], np.int64),
            np.array([each.capacity_mw for each in resources], np.float64),
            np.array([each.failure_probability for each in resources], np.float64),
            np.array([each.repair_probability for each in resources], np.float64),
            np.array([each.planned_hours for each in resources], np.int64).reshape(-1, 2),
        )
        self._network = Network(
            np.array([(line.area, line.to_area) for line in fleet.lines], np.int64).reshape(-1, 2),
            np.array([store.area for store in storage], np.int64),
            np.array([store.energy_mwh for store in storage], np.float64),
            np.array([store.efficiency for store in storage], np.float64),
            np.array([store.initial_mwh for store in storage], np.float64),
        )
        loads = [weather.net_load_mw.sum(axis=0), *(weather.net_load_mw if areas > 1 else ())]
        is_peak = np.zeros((len(loads), len(weather.times)), np.bool_)
        for flags, load_mw in zip(is_peak, loads, strict=True):
            flags[weather.daily_peaks(load_mw)] = True
        slot = np.asarray(24 * (weather.times.month - 1) + weather.times.hour, np.int64)
        self._calendar = Calendar(
            np.array(weather.starts),
            np.array(weather.net_load_mw, order="C"),
            np.array(weather.day),
            np.array(slot),
            is_peak,
        )

    def simulate(self, paths: Paths, rng: np.random.Generator) -> Trajectories:
        draws = YearDraws.of(paths)
        years, seeds = np.array(draws.weather_year[:, 0]), draws.outage_seed[:, 0].astype(np.uint64)
        places = len(self._calendar.is_peak)
        tallies, by_slot = np.zeros((len(years), places, TALLIES)), np.zeros((places, 12 * 24))
        for start in range(0, len(years), _BATCH_YEARS):
            batch = slice(start, start + _BATCH_YEARS)
            simulate_years(
                self._chains, self._network, self._calendar, years[batch], seeds[batch], tallies[batch], by_slot
            )
        system, *areas = (self._trajectories(paths, tallies[:, at], by_slot[at]) for at in range(places))
        return replace(system, areas=dict(zip(self._fleet.areas, areas, strict=False)))

    def _trajectories(self, paths: Paths, tallies: Floats, by_slot: Floats) -> Trajectories:
        fleet = self._fleet
        energy, hours, days, peak_days, events, longest = tallies.T[:, :, None]
        return Trajectories(
            {"cost": np.full(energy.shape, fleet.cost), UNSERVED: energy},
            fleet.reported,
            fleet.process.timescale,
            inputs=paths.inputs,
            lost_hours=hours,
            lost_share=hours / np.diff(fleet.process.starts)[YearDraws.of(paths).weather_year],
            tally=Tally(days, peak_days, events, longest, by_slot.reshape(12, 24) / len(energy)),
        )


def _key(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")
