"""Writes a simulated dispatch into a network's result attributes, as PyPSA's optimiser would."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tailrace import Floats
from tailrace_plugins.systems.pypsa.model import Model
from tailrace_plugins.systems.pypsa.network import CAPACITY, LEVEL
from tailrace_plugins.systems.pypsa.weather import Year, efficiency_of

_SHEDDING = "load shedding"


def with_dispatch(model: Model, year: Year, traces: Mapping[str, Floats]) -> Any:
    """Overwrite the model's PyPSA network with the weather and dispatch of `year`, and return it.

    Earlier results are cleared, and the fixed capacities are written as the optimal ones.
    """
    network, names = model.network.pypsa, model.names
    network.set_snapshots(network.snapshots[model.weather.years[0].snapshots])
    for component in network.components:
        is_output = component.defaults["status"].str.startswith("Output")
        for attribute in set(component.dynamic) & set(component.defaults.index[is_output]):
            component.dynamic[attribute] = component.dynamic[attribute].iloc[:, :0]

    def put(kind: str, attribute: str, values: Floats, columns: list[str] | None = None) -> None:
        frame = pd.DataFrame(
            values.T, network.snapshots, pd.Index(names[kind] if columns is None else columns, name="name")
        )
        kept = network.c[kind].dynamic[attribute].drop(columns=frame.columns, errors="ignore")
        network.c[kind].dynamic[attribute] = pd.concat([kept, frame], axis=1) if kept.size else frame

    for (kind, attribute), is_random in model.weather.is_random.items():
        put(kind, attribute, year.series[kind, attribute][is_random], np.array(names[kind])[is_random].tolist())
    for kind, attribute in CAPACITY.items():
        static = network.c[kind].static
        static.loc[names[kind], f"{attribute}_opt"] = model.network.capacity[kind]
    results = _results(model, year, traces)
    for (kind, attribute), values in results.items():
        put(kind, attribute, values, model.network.buses if kind == "buses" else None)
    if model.shedding is not None:
        buses = np.array(model.network.buses)[model.sheds].tolist()
        added, shed = [f"{bus} shedding by Tailrace" for bus in buses], traces["buses.shed"][model.sheds]
        if _SHEDDING not in network.c.carriers.static.index:
            network.add("Carrier", _SHEDDING)
        sizes = shed.max(axis=1)
        network.add(
            "Generator", added, bus=buses, carrier=_SHEDDING, marginal_cost=model.shedding, p_nom=sizes, p_nom_opt=sizes
        )
        put("generators", "p", shed, added)
    network.c.global_constraints.static["mu"] = np.nan
    return network


def _results(model: Model, year: Year, traces: Mapping[str, Floats]) -> dict[tuple[str, str], Floats]:
    """The result series by (kind, attribute). A branch's power at a port is its withdrawal from that bus."""
    # A kind that the network lacks is not traced.
    traces = defaultdict(lambda: np.zeros((0, len(year.times))), traces)
    kept = [
        "generators.p",
        "stores.p",
        "buses.marginal_price",
        *(f"{kind}.{level}" for kind, (level, _) in LEVEL.items()),
    ]
    kept += [f"storage_units.{name}" for name in ("p_dispatch", "p_store", "spill")]
    results = {(name.partition(".")[0], name.partition(".")[2]): traces[name] for name in kept}
    results["storage_units", "p"] = traces["storage_units.p_dispatch"] - traces["storage_units.p_store"]
    results["loads", "p"] = year.series["loads", "p_set"]
    at_buses = sum(model.at_buses(kind) @ results[kind, "p"] for kind in ("generators", "loads", *LEVEL))
    for kind in ("lines", "transformers"):
        results[kind, "p0"], results[kind, "p1"] = traces[f"{kind}.p"], -traces[f"{kind}.p"]
    for port in ("0", *model.ports):
        is_used = np.asarray(model.at_buses("links", f"bus{port}").sum(axis=0))[:, None]
        rate = 1.0 if port == "0" else -year.series["links", efficiency_of(port)]
        results["links", f"p{port}"] = traces["links.p"] * rate * is_used
        at_buses = at_buses - model.at_buses("links", f"bus{port}") @ results["links", f"p{port}"]
    return results | {("buses", "p"): np.asarray(at_buses + traces.get("buses.shed", 0.0))}
