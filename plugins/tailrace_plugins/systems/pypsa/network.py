"""A PyPSA network's components as arrays. Time-varying attributes are [component, snapshot]."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from tailrace import Booleans, Context, Floats, StudyError, suggest
from tailrace_plugins.systems.pypsa.refusals import BUDGETS, ON_CAPACITY, SUPPORTED, unsupported

CAPACITY = {"generators": "p_nom", "links": "p_nom", "storage_units": "p_nom", "stores": "e_nom"}
CAPACITY |= dict.fromkeys(("lines", "transformers"), "s_nom")
LEVEL = {"storage_units": ("state_of_charge", "cyclic_state_of_charge"), "stores": ("e", "e_cyclic")}
"""For each kind of storage, the names of its energy attribute and its cyclic flag."""


class Budget(NamedTuple):
    """Bounds on a total over the horizon, such as a CO2 cap or a generator's energy limit.

    The total is `rates` [generator, snapshot or 1] times generation, plus `per_level` times the net depletion of each
    kind of storage.
    """

    name: str
    lower: float
    upper: float
    rates: Floats
    per_level: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Kind:
    """The active components of one type, such as generators, sorted by name."""

    name: str
    component: Any
    static: pd.DataFrame
    snapshots: pd.Index
    file: str

    @classmethod
    def of(cls, network: Any, name: str, file: str) -> "Kind":
        static = network.c[name].static
        return cls(name, network.c[name], static[static["active"]].sort_index(), network.snapshots, file)

    @property
    def names(self) -> list[str]:
        return list(self.static.index)

    def numbers(self, attribute: str) -> Floats:
        values = self.static[attribute].to_numpy(np.float64)
        self.refuse(np.isnan(values), f"has no {attribute}")
        return values

    def over_time(self, attribute: str, *, allow_nan: bool = False) -> Floats:
        """An attribute as [component, snapshot], broadcast without copying if it is static. `allow_nan` allows NaN."""
        values = np.broadcast_to(
            self.static[attribute].to_numpy(np.float64)[:, None], (len(self.static), len(self.snapshots))
        )
        varying = self.component.dynamic.get(attribute, pd.DataFrame())
        if (has_series := self.static.index.isin(varying.columns)).any():
            values = values.copy()
            values[has_series] = varying[self.static.index[has_series]].reindex(self.snapshots).to_numpy(np.float64).T
        if not allow_nan:
            self.refuse(np.isnan(values), f"has no {attribute}")
        return values

    def refuse(self, where: Booleans, cause: str) -> None:
        """Raise for the first true entry of `where`, which is [component] or [component, snapshot]."""
        if where.any():
            first, *time = np.argwhere(where)[0]
            when = f" at {self.snapshots[time[0]]}" if time else ""
            raise StudyError(f"{self.file}: {self.names[first]!r} in {self.name} {cause}{when}.")


class Network:
    """A validated PyPSA network. `capacity` has an array for each kind, and `weights` for each snapshot weighting."""

    def __init__(self, network: Any, file: str, capacities: Mapping[str, float], context: Context) -> None:
        if refused := list(unsupported(network)):
            raise StudyError(f"{file}: these features are not supported: {'; '.join(refused)}.")
        self.pypsa, self.file, self.buses = network, file, sorted(network.c.buses.static.index)
        self.kinds = {name: Kind.of(network, name, file) for name in SUPPORTED}
        for kind in self.kinds.values():
            for port in kind.static.filter(regex=r"^bus\d*$"):
                is_unused = (kind.static[port] == "") & (port not in ("bus", "bus0", "bus1"))
                kind.refuse(~(kind.static[port].isin(self.buses) | is_unused).to_numpy(), f"has an unknown {port}")
        network.calculate_dependent_values()
        self.kinds = {name: Kind.of(network, name, file) for name in SUPPORTED}
        self.weights = {name: column.to_numpy(np.float64) for name, column in network.snapshot_weightings.items()}
        if not all(np.isfinite(values).all() and values.min() >= 0 for values in self.weights.values()):
            raise StudyError(f"{file}: a snapshot's weighting is negative, or is not a number.")
        self._check_names(capacities, CAPACITY, "capacities")
        self.capacity = {name: self._capacity(self.kinds[name], capacities, context) for name in CAPACITY}
        limits = network.c.global_constraints.static
        context.note(
            "global constraints on expansion, ignored since capacities are fixed",
            int(limits["type"].isin(ON_CAPACITY).sum()),
        )

    def at_buses(self, kind: str, port: str = "bus", factors: Floats | float = 1.0) -> "sparse.csr_array[np.float64]":
        """The incidence matrix [bus, component] of a port, scaled by `factors`."""
        bus = pd.Index(self.buses).get_indexer(self.kinds[kind].static[port])
        connected, values = np.flatnonzero(bus >= 0), np.broadcast_to(factors, bus.shape)
        return sparse.csr_array((values[connected], (bus[connected], connected)), shape=(len(self.buses), len(bus)))

    def ports(self) -> list[str]:
        """The suffixes of the links' output ports that are in use: "1" for bus1, and so on."""
        buses = self.kinds["links"].static.filter(regex=r"^bus[1-9]\d*$")
        return [str(name).removeprefix("bus") for name, column in buses.items() if (column != "").any()]

    def cycles(self) -> tuple[dict[str, Any], Floats]:
        """The data of Kirchhoff's voltage law, for each cycle of a cycle basis.

        Returns the signed impedances [cycle, branch] by kind of branch, and the summed phase shifts [cycle, snapshot].
        Each cycle is scaled so that its largest impedance is 1.
        """
        kinds = [self.kinds["lines"], self.kinds["transformers"]]
        found = self.pypsa.cycle_matrix(apply_weights=True) if any(kind.names for kind in kinds) else pd.DataFrame()

        def of(frame: pd.DataFrame, kind: Kind) -> Floats:
            rows = [(kind.component.name, name) for name in kind.names]
            return (
                frame.reindex(rows, fill_value=0.0).to_numpy(np.float64).T if frame.size else np.zeros((0, len(rows)))
            )

        if not np.isfinite(found.to_numpy(np.float64)).all():
            raise StudyError(f"{self.file}: a branch in a cycle has no finite impedance. Check its v_nom and s_nom.")
        scale = found.abs().max().replace(0, 1).to_numpy(np.float64)[:, None]
        shifts = np.radians(kinds[1].over_time("phase_shift"))
        signs = of(self.pypsa.cycle_matrix(), kinds[1]) if found.size and shifts.any() else 0 * of(found, kinds[1])
        return {kind.name: sparse.csr_array(of(found, kind) / scale) for kind in kinds}, signs @ shifts / scale

    def budgets(self) -> Iterator[Budget]:
        generators, carriers = self.kinds["generators"], self.pypsa.c.carriers.static
        for name, limit in self.pypsa.c.global_constraints.static.sort_index().iterrows():
            if limit["type"] not in BUDGETS:
                continue
            attribute, sense = limit["carrier_attribute"], limit["sense"]
            is_primary = limit["type"] == "primary_energy"
            if sense not in ("<=", ">=", "==") or (is_primary and attribute not in carriers):
                raise StudyError(
                    f"{self.file}: the global constraint {name!r} has an unknown sense or carrier_attribute."
                )
            by_carrier = carriers[attribute] if is_primary else pd.Series({attribute: 1.0})
            rates = self.emission_rates(by_carrier) if is_primary else self._by_carrier(generators, by_carrier)[:, None]
            stored = {kind: self._by_carrier(self.kinds[kind], by_carrier) * ~self.is_cyclic(kind) for kind in LEVEL}
            if rates.any() or any(per_level.any() for per_level in stored.values()):
                bounds = -np.inf if sense == "<=" else limit["constant"], np.inf if sense == ">=" else limit["constant"]
                yield Budget(name, *bounds, rates, stored)
        for at, sums in enumerate(zip(generators.numbers("e_sum_min"), generators.numbers("e_sum_max"), strict=True)):
            if np.isfinite(sums).any():
                selector = 1.0 * (np.arange(len(generators.names)) == at)[:, None]
                yield Budget(f"the energy of {generators.names[at]}", *sums, selector, {})

    def emission_rates(self, by_carrier: "pd.Series[float]") -> Floats:
        """Emissions per MWh of output, [generator, snapshot or 1], from the rates per MWh of primary energy."""
        generators = self.kinds["generators"]
        rates, efficiency = self._by_carrier(generators, by_carrier)[:, None], generators.over_time("efficiency")
        efficiency = efficiency if np.ptp(efficiency, axis=1).any() else efficiency[:, :1]
        generators.refuse(((efficiency == 0) & (rates != 0)).any(axis=1), "emits, and has an efficiency of zero")
        return np.asarray(np.divide(rates, efficiency, out=np.zeros(efficiency.shape), where=rates != 0))

    def is_cyclic(self, kind: str) -> Booleans:
        return self.kinds[kind].static[LEVEL[kind][1]].to_numpy(np.bool_)

    def start_levels(
        self, given: Mapping[str, float], max_energy: Mapping[str, Floats], context: Context
    ) -> dict[str, Floats]:
        """Initial energy by kind of storage, in MWh. A `given` level takes precedence.

        Cyclic storage otherwise starts at a solved network's final level, or else at half of `max_energy`.
        """
        self._check_names(given, LEVEL, "start_levels")
        starts = {}
        for name, (level, _) in LEVEL.items():
            kind, is_cyclic = self.kinds[name], self.is_cyclic(name)
            override, solved = (
                pd.Series(values, dtype=np.float64).reindex(kind.names).to_numpy()
                for values in (given, _final_levels(kind, level))
            )
            is_guess = is_cyclic & np.isnan(override) & np.isnan(solved)
            start = np.where(
                is_cyclic, np.where(is_guess, max_energy[name] / 2, solved), kind.numbers(f"{level}_initial")
            )
            starts[name] = np.where(np.isnan(override), start, override)
            kind.refuse(~np.isfinite(starts[name]), "has unlimited capacity, so give its level in start_levels")
            if is_cyclic.any():
                context.note(
                    f"cyclic {name} start at a given level, with a penalty for ending below it", int(is_cyclic.sum())
                )
            if is_guess.any():
                context.warn(
                    f"the network is not solved, so its cyclic {name} start half full, where PyPSA would choose the "
                    f"best level: {', '.join(np.array(kind.names)[is_guess][:5])}. To choose, give start_levels"
                )
        return starts

    def _by_carrier(self, kind: Kind, values: "pd.Series[float]") -> Floats:
        return np.asarray(values.reindex(kind.static["carrier"], fill_value=0.0), np.float64)

    def _check_names(self, given: Mapping[str, float], kinds: Mapping[str, object], key: str) -> None:
        names: Sequence[str] = [name for kind in kinds for name in self.kinds[kind].names]
        for name in given:
            if name not in names:
                raise StudyError(f"there is no active component {name!r}. {suggest(name, names)}", setting=key)
            if names.count(name) > 1:
                raise StudyError(
                    f"components of several kinds are called {name!r}. Set it in the network.", setting=key
                )

    def _capacity(self, kind: Kind, given: Mapping[str, float], context: Context) -> Floats:
        attribute, override = CAPACITY[kind.name], pd.Series(given, dtype=np.float64).reindex(kind.names).to_numpy()
        is_optimised = kind.static[f"{attribute}_extendable"].to_numpy(np.bool_) & np.isnan(override)
        if not self.pypsa.is_solved:
            kind.refuse(
                is_optimised, "is extendable, and the network is not solved. Solve it, or give its size in capacities"
            )
        context.note(f"extendable {kind.name}, fixed at their optimised capacities", int(is_optimised.sum()))
        solved = np.maximum(kind.static[f"{attribute}_opt"].to_numpy(np.float64), 0)
        capacity = np.where(is_optimised, solved, np.where(np.isnan(override), kind.numbers(attribute), override))
        kind.refuse(~(capacity >= 0), f"has a {attribute} that is negative or not a number")
        return capacity


def _final_levels(kind: Kind, level: str) -> Mapping[str, float]:
    frame = kind.component.dynamic[level]
    return frame.iloc[-1].to_dict() if frame.size else {}


def times_capacity(per_unit: Floats, capacity: Floats) -> Floats:
    """Per-unit values [component, snapshot] times capacities [component], with 0 x infinity taken as 0."""
    if np.isfinite(capacity).all() and np.isfinite(per_unit).all():
        return per_unit * capacity[:, None]
    sizes = np.broadcast_to(capacity[:, None], per_unit.shape)
    return np.asarray(np.multiply(per_unit, sizes, out=np.zeros(per_unit.shape), where=(per_unit != 0) & (sizes != 0)))
