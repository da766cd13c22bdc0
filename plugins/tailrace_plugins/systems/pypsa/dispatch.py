"""One stage of a network's linear optimal power flow, in PyPSA's own formulation. An array is [component, snapshot]."""

from typing import Any

import numpy as np
from scipy import sparse

from tailrace import Booleans, ExpressionArray, Floats, Stage
from tailrace_plugins.systems.pypsa.model import Model
from tailrace_plugins.systems.pypsa.network import LEVEL, Budget, times_capacity
from tailrace_plugins.systems.pypsa.weather import efficiency_of

_Values = Floats | ExpressionArray


class Dispatch:
    """Making one states the stage, but for what it reports. Powers are MW, and levels MWh."""

    def __init__(self, model: Model, stage: Stage) -> None:
        self._model, self._stage, self._network = model, stage, model.network
        self._span = model.weather.stages[stage.index]
        self._snapshots = model.weather.years[0].snapshots[self._span]
        self._is_last, self._count = stage.index == len(model.weather.stages) - 1, len(self._snapshots)
        self.weights = {name: own[self._snapshots] for name, own in self._network.weights.items()}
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
        """This stage's part of what is given by the first network's snapshots, or by one for all."""
        return values if values.shape[1] == 1 else values[:, self._snapshots]

    def _data(self, kind: str, attribute: str, *, may_lack: bool = False) -> Floats:
        return self._model.over_time(kind, attribute, may_lack=may_lack)[:, self._snapshots]

    def weather(self, kind: str, attribute: str) -> _Values:
        """Numbers, with the stage's inputs in the rows that are random."""
        weather, key = self._model.weather, (kind, attribute)
        known, is_random = weather.years[0].series[key][:, self._span], weather.is_random[key]
        if not is_random.any():
            return known
        inputs = self._stage.input_array(weather.input_names(self._network, key, self._span)).reshape(-1, self._count)
        drawn: ExpressionArray = _spread(is_random) @ inputs
        return drawn + np.where(is_random[:, None], 0.0, known)

    def _variables(self, kind: str, what: str, lower: Any, upper: Any) -> ExpressionArray:
        return self._stage.variable_array(f"{kind}.{what}", [self._model.names[kind], self._count], lower, upper)

    def _require(self, name: str, kind: str, where: Booleans, relation: Any) -> None:
        """A `relation` of the elements `where`, which it is given as an index."""
        if where.any():
            names = self._model.names[kind]
            labels = [f"{names[row]}, {at}" for row, at in np.argwhere(where).tolist()]
            self._stage.require(relation(where), f"{kind}.{name}", [labels])

    def _pay(self, price: _Values, amounts: ExpressionArray) -> None:
        if isinstance(price, ExpressionArray) or price.any():
            self._stage.cost(amounts * price * self.weights["objective"])

    def _pin(self, kind: str, attribute: str, amounts: ExpressionArray) -> None:
        given = self._data(kind, attribute, may_lack=True)
        self._require(attribute, kind, ~np.isnan(given), lambda at: amounts[at] == given[at])

    def _dispatched(self, kind: str) -> ExpressionArray:
        """Generators or links: within their limits and ramps, and paid for."""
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
        self._pin(kind, "p_set", power)
        self._pay(
            self.weather(kind, "marginal_cost") if kind == "generators" else self._data(kind, "marginal_cost"), power
        )
        self._ramps(kind, power)
        self._stage.trace(f"{kind}.p", power)
        return power

    def _ramps(self, kind: str, power: ExpressionArray) -> None:
        """A unit with a limit has its last output as a state. The first snapshot is free unless it has a p_init."""
        (is_limited, first, limits), stage = self._model.ramps[kind], self._stage
        if not is_limited.any():
            return
        names = np.array(self._model.names[kind])[is_limited].tolist()
        last = stage.state_array(f"{kind}.last p", [names], np.nan_to_num(first[is_limited]), -np.inf)
        stage.require(last.after == power[is_limited, -1], f"{kind}.last p", [names])
        before = (_spread(is_limited) @ last.before)[:, None]
        change = power - ExpressionArray.concatenate([before, power[:, :-1]], axis=1)
        for sign, name, limit in zip((1, -1), ("ramp_limit_up", "ramp_limit_down"), limits, strict=True):
            most = limit[:, self._snapshots]
            most[np.isnan(first) & (stage.index == 0), 0] = np.inf
            self._require(name, kind, np.isfinite(most), lambda at, sign=sign, most=most: sign * change[at] <= most[at])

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
        self._level(kind, 0.0, self._model.fullest[kind][:, None], stored + inflow - spill)
        self._injected.append(self._model.at_buses(kind) @ (discharge - charge))
        self._pin(kind, "p_set", discharge - charge)
        for name, amounts in (("p_dispatch", discharge), ("p_store", charge)):
            self._pin(kind, f"{name}_set", amounts)
            self._stage.trace(f"{kind}.{name}", amounts)
        self._pay(self._data(kind, "marginal_cost"), discharge)
        self._pay(self._data(kind, "spill_cost"), spill)
        self._stage.trace(f"{kind}.spill", spill)

    def _stores(self) -> None:
        kind = "stores"
        power = self._variables(kind, "p", -np.inf, np.inf)
        lower, upper = (
            times_capacity(self._data(kind, own), self._network.capacity[kind]) for own in ("e_min_pu", "e_max_pu")
        )
        self._level(kind, lower, upper, -power)
        self._injected.append(self._model.at_buses(kind) @ power)
        self._pin(kind, "p_set", power)
        self._pay(self._data(kind, "marginal_cost"), power)
        self._stage.trace(f"{kind}.p", power)

    def _level(self, kind: str, lower: Any, upper: Any, gain: ExpressionArray) -> None:
        """The last snapshot's level is a state. `gain` is MW, into the store."""
        stage, names, start = self._stage, self._model.names[kind], self._model.starts[kind]
        lower, upper = (np.broadcast_to(own, gain.shape) for own in (lower, upper))
        attribute, is_cyclic = LEVEL[kind][0], self._model.is_cyclic[kind]
        within = stage.variable_array(
            f"{kind}.{attribute} within", [names, self._count - 1], lower[:, :-1], upper[:, :-1]
        )
        state = stage.state_array(f"{kind}.{attribute}", [names], start, lower[:, -1], upper[:, -1])
        level = ExpressionArray.concatenate([within, state.after[:, None]], axis=1)
        previous = ExpressionArray.concatenate([state.before[:, None], within], axis=1)
        kept = (1 - self._data(kind, "standing_loss")) ** self.weights["stores"]
        kept[~is_cyclic & (stage.index == 0), 0] = (
            1.0  # As in PyPSA, a given level loses nothing in the first snapshot.
        )
        duals = stage.require(
            level - previous * kept - gain * self.weights["stores"] == 0, f"{kind}.energy_balance", [names, self._count]
        )
        self.levels[kind], self.incoming[kind], self.level_duals[kind] = level, state.before, duals
        self._pin(kind, f"{attribute}_set", level)
        self._pay(self._data(kind, "marginal_cost_storage"), level)
        stage.trace(f"{kind}.{attribute}", level)
        if self._is_last and is_cyclic.any():
            cyclic = np.array(names)[is_cyclic].tolist()
            short = stage.variable_array(f"{kind}.end shortfall", [cyclic])
            stage.require(state.after[is_cyclic] + short >= start[is_cyclic], f"{kind}.end target", [cyclic])
            stage.cost(self._model.end_price * short)
            self.end_shortfall.append(short)

    def _balance(self) -> ExpressionArray | None:
        """Returns what is shed at each bus where it may be."""
        model, stage, buses = self._model, self._stage, self._network.buses
        loads = self.weather("loads", "p_set")
        demand, shed = -(model.at_buses("loads") @ loads), None
        if model.shedding is not None:
            # Only a load that takes power can be shed, and no more than it takes.
            sheddable = model.sheddable @ loads
            names = np.array(buses)[model.sheds].tolist()
            is_random = isinstance(sheddable, ExpressionArray)
            shed = stage.variable_array(
                "shed", [names, self._count], upper=np.inf if is_random else np.maximum(sheddable, 0)
            )
            if is_random:
                stage.require(shed <= sheddable, "shed", [names, self._count])
            stage.cost(shed * (model.shedding * self.weights["objective"]))
            self._injected.append(_spread(model.sheds) @ shed)
            stage.trace("buses.shed", _spread(model.sheds) @ shed)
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
        """What is used so far is a state. If that can only rise, its limit holds at every stage, not just the last."""
        counted = budget.rates.any(axis=1)
        rises = (budget.rates >= 0).all() and not any(own.any() for own in budget.per_level.values())
        rises = rises and self._model.never_negative["generators", "p_min_pu"][counted].all()
        lower, upper = (0.0, budget.upper) if rises and budget.upper >= 0 else (-np.inf, np.inf)
        so_far = self._stage.state(f"used of {budget.name}", 0.0, lower, upper)
        self._stage.require(so_far.after == so_far.before + self.used(budget), f"the use of {budget.name}")
        if self._is_last:
            self._stage.require(so_far.after <= budget.upper, budget.name)
            self._stage.require(so_far.after >= budget.lower, budget.name)


def _spread(chosen: Booleans) -> Any:
    """What puts the rows of some components among those of all."""
    rows = np.flatnonzero(chosen)
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(len(chosen), len(rows)))
