"""One stage of a network's linear optimal power flow, as PyPSA formulates it. Arrays are [component, snapshot]."""

from typing import Any

import numpy as np
from scipy import sparse

from tailrace import Booleans, ExpressionArray, Floats, Stage
from tailrace_plugins.systems.pypsa.model import Model
from tailrace_plugins.systems.pypsa.network import LEVEL, Budget, times_capacity
from tailrace_plugins.systems.pypsa.weather import efficiency_of

_Values = Floats | ExpressionArray


class Dispatch:
    """The constructor adds a stage's variables, constraints and costs. Power is in MW, and storage levels in MWh."""

    def __init__(self, model: Model, stage: Stage) -> None:
        self._model, self._stage, self._network = model, stage, model.network
        self._span = model.weather.stages[stage.index]
        self._snapshots = model.weather.years[0].snapshots[self._span]
        self._is_last, self._count = stage.index == len(model.weather.stages) - 1, len(self._snapshots)
        self.weights = {name: values[self._snapshots] for name, values in self._network.weights.items()}
        self.levels: dict[str, ExpressionArray] = {}
        self.incoming: dict[str, ExpressionArray] = {}
        self.level_duals: dict[str, ExpressionArray] = {}
        self.end_shortfall: list[ExpressionArray] = []
        self._injected: list[Any] = []

        self.output = self._dispatched("generators")
        self._injected.append(model.at_buses("generators") @ self.output)
        for kind, state in (("links", self._links), ("storage_units", self._storage_units), ("stores", self._stores)):
            if model.names[kind]:
                state()
        self._branches()
        self.shed = self._balance()
        for budget in model.budgets:
            self._budget(budget)

    def fixed(self, values: Floats) -> Floats:
        """This stage's columns of an array over the main network's snapshots. A single column applies to them all."""
        return values if values.shape[1] == 1 else values[:, self._snapshots]

    def _data(self, kind: str, attribute: str, *, allow_nan: bool = False) -> Floats:
        return self._model.over_time(kind, attribute, allow_nan=allow_nan)[:, self._snapshots]

    def weather(self, kind: str, attribute: str) -> _Values:
        """An attribute over this stage: constants for deterministic components, and inputs for random ones."""
        weather, key = self._model.weather, (kind, attribute)
        known, is_random = weather.years[0].series[key][:, self._span], weather.is_random[key]
        if not is_random.any():
            return known
        inputs = self._stage.input_array(weather.input_names(self._network, key, self._span)).reshape(-1, self._count)
        drawn: ExpressionArray = _scatter(is_random) @ inputs
        return drawn + np.where(is_random[:, None], 0.0, known)

    def _variables(self, kind: str, what: str, lower: Any, upper: Any) -> ExpressionArray:
        return self._stage.variable_array(f"{kind}.{what}", [self._model.names[kind], self._count], lower, upper)

    def _require(self, name: str, kind: str, where: Booleans, relation: Any) -> None:
        """Add a constraint for each true element of `where`. `relation` maps that mask to the constraints."""
        if where.any():
            names = self._model.names[kind]
            labels = [f"{names[row]}, {at}" for row, at in np.argwhere(where).tolist()]
            self._stage.require(relation(where), f"{kind}.{name}", [labels])

    def _add_cost(self, price: _Values, amounts: ExpressionArray) -> None:
        if isinstance(price, ExpressionArray) or price.any():
            self._stage.cost(amounts * price * self.weights["objective"])

    def _fix_set_points(self, kind: str, attribute: str, amounts: ExpressionArray) -> None:
        """Fix `amounts` wherever the network gives a set point, such as p_set."""
        given = self._data(kind, attribute, allow_nan=True)
        self._require(attribute, kind, ~np.isnan(given), lambda at: amounts[at] == given[at])

    def _dispatched(self, kind: str) -> ExpressionArray:
        """Add the dispatch of generators or links, with its limits, ramp constraints and cost."""
        weather, capacity = self._model.weather, self._network.capacity[kind]
        bounds, random = [], []
        for attribute, unlimited in (("p_min_pu", -np.inf), ("p_max_pu", np.inf)):
            is_random = weather.is_random[kind, attribute] & (capacity > 0)
            known = times_capacity(weather.years[0].series[kind, attribute][:, self._span], capacity)
            widest = 0.0 if unlimited < 0 else unlimited
            bounds.append(
                np.where(
                    is_random[:, None],
                    np.where(self._model.never_negative[kind, attribute], widest, unlimited)[:, None],
                    known,
                )
            )
            random.append(np.repeat(is_random[:, None], self._count, axis=1))
        power, sizes = self._variables(kind, "p", *bounds), np.repeat(capacity[:, None], self._count, axis=1)
        self._require(
            "p_min_pu", kind, random[0], lambda at: power[at] >= self.weather(kind, "p_min_pu")[at] * sizes[at]
        )
        self._require(
            "p_max_pu", kind, random[1], lambda at: power[at] <= self.weather(kind, "p_max_pu")[at] * sizes[at]
        )
        self._fix_set_points(kind, "p_set", power)
        self._add_cost(
            self.weather(kind, "marginal_cost") if kind == "generators" else self._data(kind, "marginal_cost"), power
        )
        self._ramps(kind, power)
        self._stage.trace(f"{kind}.p", power)
        return power

    def _ramps(self, kind: str, power: ExpressionArray) -> None:
        """A ramp-limited unit's last output is a state variable. The very first ramp is free unless it has a p_init."""
        (is_limited, first, limits), stage = self._model.ramps[kind], self._stage
        if not is_limited.any():
            return
        names = np.array(self._model.names[kind])[is_limited].tolist()
        last = stage.state_array(f"{kind}.last p", [names], np.nan_to_num(first[is_limited]), -np.inf)
        stage.require(last.after == power[is_limited, -1], f"{kind}.last p", [names])
        before = (_scatter(is_limited) @ last.before)[:, None]
        change = power - ExpressionArray.concatenate([before, power[:, :-1]], axis=1)
        for sign, name, limit in zip((1, -1), ("ramp_limit_up", "ramp_limit_down"), limits, strict=True):
            bound = limit[:, self._snapshots]
            bound[np.isnan(first) & (stage.index == 0), 0] = np.inf
            self._require(
                name, kind, np.isfinite(bound), lambda at, sign=sign, bound=bound: sign * change[at] <= bound[at]
            )

    def _links(self) -> None:
        flow = self._dispatched("links")
        self._injected.append(-(self._model.at_buses("links", "bus0") @ flow))
        for port in self._model.ports:
            self._injected.append(
                self._model.at_buses("links", f"bus{port}") @ (flow * self.weather("links", efficiency_of(port)))
            )

    def _branches(self) -> None:
        (impedances, shifts), drops = self._model.cycles, []
        for kind in filter(self._model.names.get, ("lines", "transformers")):
            limit = times_capacity(self._data(kind, "s_max_pu"), self._network.capacity[kind])
            flow = self._variables(kind, "s", -limit, limit)
            self._injected.append((self._model.at_buses(kind, "bus1") - self._model.at_buses(kind, "bus0")) @ flow)
            drops.append(impedances[kind] @ flow)
            self._stage.trace(f"{kind}.p", flow)
        if len(shifts):
            self._stage.require(sum(drops[1:], drops[0]) + self.fixed(shifts) == 0, "Kirchhoff's voltage law")

    def _storage_units(self) -> None:
        kind, capacity = "storage_units", self._network.capacity["storage_units"]
        discharge = self._variables(kind, "p_dispatch", 0, times_capacity(self._data(kind, "p_max_pu"), capacity))
        charge = self._variables(kind, "p_store", 0, times_capacity(-self._data(kind, "p_min_pu"), capacity))
        inflow, is_random = self.weather(kind, "inflow"), self._model.weather.is_random[kind, "inflow"]
        known = np.maximum(self._model.weather.years[0].series[kind, "inflow"][:, self._span], 0)
        spill = self._variables(kind, "spill", 0, np.where(is_random[:, None], np.inf, known))
        self._require(
            "inflow", kind, np.repeat(is_random[:, None], self._count, axis=1), lambda at: spill[at] <= inflow[at]
        )
        stored = charge * self._data(kind, "efficiency_store") - discharge / self._data(kind, "efficiency_dispatch")
        self._level(kind, 0.0, self._model.max_energy[kind][:, None], stored + inflow - spill)
        self._injected.append(self._model.at_buses(kind) @ (discharge - charge))
        self._fix_set_points(kind, "p_set", discharge - charge)
        for name, amounts in (("p_dispatch", discharge), ("p_store", charge)):
            self._fix_set_points(kind, f"{name}_set", amounts)
            self._stage.trace(f"{kind}.{name}", amounts)
        self._add_cost(self._data(kind, "marginal_cost"), discharge)
        self._add_cost(self._data(kind, "spill_cost"), spill)
        self._stage.trace(f"{kind}.spill", spill)

    def _stores(self) -> None:
        kind = "stores"
        power = self._variables(kind, "p", -np.inf, np.inf)
        lower, upper = (
            times_capacity(self._data(kind, limit), self._network.capacity[kind]) for limit in ("e_min_pu", "e_max_pu")
        )
        self._level(kind, lower, upper, -power)
        self._injected.append(self._model.at_buses(kind) @ power)
        self._fix_set_points(kind, "p_set", power)
        self._add_cost(self._data(kind, "marginal_cost"), power)
        self._stage.trace(f"{kind}.p", power)

    def _level(self, kind: str, lower: Any, upper: Any, gain: ExpressionArray) -> None:
        """Add the energy balance, with the last level as a state variable. `gain` is the net MW into storage."""
        stage, names, start = self._stage, self._model.names[kind], self._model.starts[kind]
        lower, upper = (np.broadcast_to(bound, gain.shape) for bound in (lower, upper))
        attribute, is_cyclic = LEVEL[kind][0], self._model.is_cyclic[kind]
        within = stage.variable_array(
            f"{kind}.{attribute} within", [names, self._count - 1], lower[:, :-1], upper[:, :-1]
        )
        state = stage.state_array(f"{kind}.{attribute}", [names], start, lower[:, -1], upper[:, -1])
        level = ExpressionArray.concatenate([within, state.after[:, None]], axis=1)
        previous = ExpressionArray.concatenate([state.before[:, None], within], axis=1)
        retention = (1 - self._data(kind, "standing_loss")) ** self.weights["stores"]
        # As in PyPSA, a non-cyclic initial level has no standing loss in the first snapshot.
        retention[~is_cyclic & (stage.index == 0), 0] = 1.0
        duals = stage.require(
            level - previous * retention - gain * self.weights["stores"] == 0,
            f"{kind}.energy_balance",
            [names, self._count],
        )
        self.levels[kind], self.incoming[kind], self.level_duals[kind] = level, state.before, duals
        self._fix_set_points(kind, f"{attribute}_set", level)
        self._add_cost(self._data(kind, "marginal_cost_storage"), level)
        stage.trace(f"{kind}.{attribute}", level)
        if self._is_last and is_cyclic.any():
            cyclic = np.array(names)[is_cyclic].tolist()
            shortfall = stage.variable_array(f"{kind}.end shortfall", [cyclic])
            stage.require(state.after[is_cyclic] + shortfall >= start[is_cyclic], f"{kind}.end target", [cyclic])
            stage.cost(self._model.end_price * shortfall)
            self.end_shortfall.append(shortfall)

    def _balance(self) -> ExpressionArray | None:
        """Add the nodal balances. Returns the load shed [sheddable bus, snapshot], or None with no shedding price."""
        model, stage, buses = self._model, self._stage, self._network.buses
        loads = self.weather("loads", "p_set")
        demand, shed = -(model.at_buses("loads") @ loads), None
        if model.shedding is not None:
            sheddable = model.sheddable @ loads
            names = np.array(buses)[model.sheds].tolist()
            is_random = isinstance(sheddable, ExpressionArray)
            shed = stage.variable_array(
                "shed", [names, self._count], upper=np.inf if is_random else np.maximum(sheddable, 0)
            )
            if is_random:
                stage.require(shed <= sheddable, "shed", [names, self._count])
            stage.cost(shed * (model.shedding * self.weights["objective"]))
            self._injected.append(_scatter(model.sheds) @ shed)
            stage.trace("buses.shed", _scatter(model.sheds) @ shed)
        duals = stage.require(
            sum(self._injected[1:], self._injected[0]) == demand, "nodal_balance", [buses, self._count]
        )
        weights = self.weights["objective"]
        self.prices = duals * np.divide(1, weights, out=np.zeros(self._count), where=weights > 0)
        stage.trace("buses.marginal_price", self.prices)
        return shed

    def used(self, budget: Budget) -> Any:
        amount = (self.output * (self.fixed(budget.rates) * self.weights["generators"])).sum()
        for kind, rates in budget.per_level.items():
            if rates.any():
                amount = amount + ((self.incoming[kind] - self.levels[kind][:, -1]) * rates).sum()
        return amount

    def _budget(self, budget: Budget) -> None:
        """Cumulative use is a state variable. If it cannot fall, its upper bound applies at every stage."""
        counted = budget.rates.any(axis=1)
        is_monotone = (budget.rates >= 0).all() and not any(rates.any() for rates in budget.per_level.values())
        is_monotone = is_monotone and self._model.never_negative["generators", "p_min_pu"][counted].all()
        lower, upper = (0.0, budget.upper) if is_monotone and budget.upper >= 0 else (-np.inf, np.inf)
        cumulative = self._stage.state(f"used of {budget.name}", 0.0, lower, upper)
        self._stage.require(cumulative.after == cumulative.before + self.used(budget), f"the use of {budget.name}")
        if self._is_last:
            self._stage.require(cumulative.after <= budget.upper, budget.name)
            self._stage.require(cumulative.after >= budget.lower, budget.name)


def _scatter(chosen: Booleans) -> Any:
    """The sparse matrix [component, chosen component] that scatters the chosen rows among all rows."""
    rows = np.flatnonzero(chosen)
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(len(chosen), len(rows)))
