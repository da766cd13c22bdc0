"""The data that all of a network's stages share, computed once."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tailrace import Booleans, Context, Floats, StudyError
from tailrace_plugins.systems.pypsa.network import LEVEL, Network, times_capacity
from tailrace_plugins.systems.pypsa.weather import Weather

# The default end_price, as a multiple of the highest marginal cost.
_END_PRICE_FACTOR = 100


class Ramps(NamedTuple):
    """Ramp limits of generators or links.

    `is_limited` is [unit]. `first` is the output before the horizon (p_init), or NaN. `limits` are the MW up and down,
    each [unit, snapshot].
    """

    is_limited: Booleans
    first: Floats
    limits: list[Floats]


class Model:
    """A network with its weather. `shedding` is the value of lost load at the `electric` buses, if any."""

    def __init__(
        self,
        network: Network,
        weather: Weather,
        context: Context,
        *,
        start_levels: Mapping[str, float],
        end_price: float | None,
        shedding: float | None,
        electric: Booleans,
    ) -> None:
        self.network, self.weather, self.shedding = network, weather, shedding
        kinds, capacity = network.kinds, network.capacity
        self.over_time = cache(
            lambda kind, attribute, allow_nan=False: kinds[kind].over_time(attribute, allow_nan=allow_nan)
        )
        self.at_buses = cache(self._at_buses)
        self.names = {name: kind.names for name, kind in kinds.items()}
        self.ports, self.cycles, self.budgets = network.ports(), network.cycles(), list(network.budgets())
        self.is_cyclic = {kind: network.is_cyclic(kind) for kind in LEVEL}
        self.ramps = {kind: self._ramps(kind) for kind in ("generators", "links")}
        self.never_negative = {
            key: np.all([(year.series[key] >= 0).all(axis=1) for year in weather.years], axis=0)
            for key in weather.is_random
        }
        units = kinds["storage_units"]
        self.max_energy = {
            "storage_units": times_capacity(units.numbers("max_hours")[:, None], capacity["storage_units"])[:, 0],
            "stores": times_capacity(self.over_time("stores", "e_max_pu")[:, :1], capacity["stores"])[:, 0],
        }
        self.starts = network.start_levels(start_levels, self.max_energy, context)
        self.end_price = _END_PRICE_FACTOR * self._highest_cost() if end_price is None else end_price
        self._check()
        # Only a load that never injects power can be shed.
        takes_power = (kinds["loads"].numbers("sign") < 0) & self.never_negative["loads", "p_set"]
        at_buses = -self.at_buses("loads").multiply(1.0 * takes_power).tocsr()
        self.sheds = electric & (at_buses.sum(axis=1) > 0)
        self.sheddable = at_buses[self.sheds]
        if shedding is not None:
            if not self.sheds.any():
                raise StudyError(
                    "no electric bus has a load to shed. List the carriers of electric buses in electric.",
                    setting="shedding_price",
                )
            unsheddable = len(takes_power) - self.sheddable.count_nonzero()
            context.note(
                "loads that cannot be shed, since their bus is not electric or they sometimes inject power", unsheddable
            )

    def _at_buses(self, kind: str, port: str = "bus") -> Any:
        """The incidence matrix [bus, component]. For one-port components it includes their sign."""
        return self.network.at_buses(kind, port, self.network.kinds[kind].numbers("sign") if port == "bus" else 1.0)

    def _ramps(self, kind: str) -> Ramps:
        """As in PyPSA, a start-up or shut-down limit with no ordinary ramp limit implies a ramp limit of 1 per unit."""
        units, limits = self.network.kinds[kind], []
        for direction, switch in (("up", "start_up"), ("down", "shut_down")):
            share = self.over_time(kind, f"ramp_limit_{direction}", allow_nan=True)
            share = np.where(
                np.isnan(share) & units.static[f"ramp_limit_{switch}"].notna().to_numpy()[:, None], 1, share
            )
            limits.append(np.where(np.isnan(share), np.inf, times_capacity(share, self.network.capacity[kind])))
        return Ramps(
            np.asarray(np.isfinite(limits).any(axis=(0, 2))), units.static["p_init"].to_numpy(np.float64), limits
        )

    def _highest_cost(self) -> float:
        """The highest marginal cost per MWh, scaled up where the objective weighting exceeds the storage weighting."""
        weights, signs = self.network.weights, np.abs(self.network.kinds["generators"].numbers("sign"))[:, None]
        prices = [
            np.abs(year.series["generators", "marginal_cost"]) / np.maximum(signs, 1e-9) for year in self.weather.years
        ]
        prices += [np.abs(self.over_time(kind, "marginal_cost")) for kind in ("links", *LEVEL)]
        highest = max(self.shedding or 0.0, *(float(costs.max(initial=0)) for costs in prices)) or 1.0
        return highest * max(
            float((weights["objective"] / np.where(weights["stores"], weights["stores"], 1)).max()), 1.0
        )

    def _check(self) -> None:
        kinds, weather = self.network.kinds, self.weather
        units = kinds["storage_units"]
        units.refuse(self.over_time("storage_units", "efficiency_dispatch") == 0, "has an efficiency_dispatch of zero")
        is_signed = weather.is_random["storage_units", "inflow"] & ~self.never_negative["storage_units", "inflow"]
        units.refuse(is_signed, "has an inflow that is uncertain, and can be negative")
        for kind in ("generators", "links"):
            is_random = weather.is_random[kind, "p_max_pu"] | weather.is_random[kind, "p_min_pu"]
            kinds[kind].refuse(
                is_random & np.isinf(self.network.capacity[kind]), "has uncertain limits, and no finite p_nom"
            )
            for year in weather.years:
                is_crossed = (year.series[kind, "p_min_pu"] > year.series[kind, "p_max_pu"]).any(axis=1)
                kinds[kind].refuse(
                    is_crossed & (self.network.capacity[kind] > 0), f"has a p_min_pu above its p_max_pu in {year.label}"
                )
