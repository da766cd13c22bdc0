"""The power of a river system: thermal stations and their fuel, lines, shedding, and demand."""

from collections import defaultdict

import numpy as np

from tailrace import ExpressionArray, Floats, Stage, StudyError
from tailrace_plugins.systems.hydro_quantities import key
from tailrace_plugins.systems.rivers.parts import Fuel, Line, Node, Stock, Thermal, Tier
from tailrace_plugins.systems.rivers.schedules import Schedules, cut_off, indicator, position
from tailrace_plugins.systems.rivers.settings import RiverSettings


class Power:
    def __init__(self, settings: RiverSettings, read: Schedules) -> None:
        self._read, self._outages, self._known = read, settings.outages, list[str]()
        nodes = read.parts(settings.nodes, Node, "nodes")
        if not nodes:
            raise StudyError("there must be a node.", setting="nodes")
        self.nodes = list(nodes)
        demand, fixed = (
            read.stacked(
                [
                    read.by_block(getattr(own, part), f"nodes.{name}.{part}", "MW", -np.inf)
                    for name, own in nodes.items()
                ]
            )
            for part in ("demand", "fixed")
        )
        self._net_demand = demand - fixed
        self._thermal(settings)
        self._lines(read.parts(settings.lines, Line, "lines"))
        self._tiers(read.parts(settings.shedding, Tier, "shedding"), demand)

    @property
    def dearest(self) -> float:
        """The highest price of a MWh from any source."""
        return float(max(self._tier_prices.max(initial=0), self._thermal_costs.max(initial=0)))

    def available(self, name: str, capacity: Floats) -> Floats:
        """A station's or a line's capacity, less its outage."""
        if name in self._outages and name in self._known:
            raise StudyError("two stations or lines have this name.", setting=f"outages.{name}")
        self._known.append(name)
        left = capacity - self._read.by_block(self._outages.get(name, 0.0), f"outages.{name}", "MW", -np.inf)
        beyond = int(((left < -1e-9) & (capacity > 0)).any(axis=1).sum())
        self._read.context.note(
            f"periods in which the outage of {name} is more than its capacity, which is then zero", beyond
        )
        if raised := int(((left > capacity) & (capacity > 0)).any(axis=1).sum()):
            self._read.context.warn(f"the outage of {name} is negative in {raised} periods, which adds to its capacity")
        return np.where(capacity > 0, np.maximum(left, 0), 0.0)

    def check_outages(self) -> None:
        for name in self._outages:
            position(name, self._known, "station or line", f"outages.{name}")

    def state(self, stage: Stage, period: int, hours: Floats, hydro_mw: ExpressionArray) -> None:
        blocks = self._read.blocks
        thermal = stage.variable_array("thermal", [self._stations, blocks], upper=self._thermal_mw[period])
        carried = stage.variable_array("line", [self._tranches, blocks], upper=self._line_mw[period])
        shed = stage.variable_array("shed", [self._tier_names, blocks], upper=self._tier_mw[period])
        supply = hydro_mw + self._thermal_at @ thermal + self._delivers @ carried + self._tier_at @ shed
        dual = stage.require(supply >= self._net_demand[period], "demand", [self.nodes, blocks])
        thermal_mwh = thermal @ hours
        if self.stocks:
            stock = stage.state_array("fuel", [self.stocks], self._stock_initial, upper=self._stock_capacity)
            left = stock.before + self._deliveries[period] - self._burns_tj @ thermal_mwh
            stage.require(stock.after <= left, "fuel balance", [self.stocks])
            stage.report([f"fuel_stock_{key(name)}" for name in self.stocks], stock.after)
        costs = {
            "thermal_cost": self._thermal_costs[period] @ thermal_mwh,
            "deficit_cost": self._tier_prices @ shed @ hours,
        }
        for name, cost in costs.items():
            stage.cost(cost)
            stage.report(name, cost)
        stage.report("deficit", shed * hours)
        stage.report("thermal_energy", thermal_mwh / 1000)
        stage.report("emissions", self._emissions @ thermal_mwh)
        stage.report("losses", self._losses / 1000 @ carried @ hours)
        stage.report([f"price_{key(name)}" for name in self.nodes], dual / hours.sum())

    def _thermal(self, settings: RiverSettings) -> None:
        read, size = self._read, self._read.periods.size
        stations, fuels = read.parts(settings.thermal, Thermal, "thermal"), read.parts(settings.fuels, Fuel, "fuels")
        stocks, carbon = (
            read.parts(settings.stocks, Stock, "stocks"),
            read.by_period(settings.carbon_price, "carbon_price"),
        )
        self._stations, self.stocks = list(stations), list(stocks)

        def positions(part: str, known: list[str]) -> list[int]:
            named = ((name, getattr(own, part)) for name, own in stations.items())
            return [position(own, known, part, f"thermal.{name}.{part}") if own else -1 for name, own in named]

        heat_rates = np.array([own.heat_rate or 0.0 for own in stations.values()])
        burns_gj = indicator(positions("fuel", list(fuels)), len(fuels), heat_rates)
        prices = [read.by_period(own.price, f"fuels.{name}.price", least=-np.inf) for name, own in fuels.items()]
        self._emissions = np.array([own.emissions for own in fuels.values()]) @ burns_gj
        self._thermal_costs = np.reshape(prices, (-1, size)).T @ burns_gj + np.outer(carbon, self._emissions)
        self._thermal_costs += [own.cost for own in stations.values()]
        self._thermal_at = indicator(positions("node", self.nodes), len(self.nodes))
        capacities = (
            read.by_block(own.capacity, f"thermal.{name}.capacity", "MW", is_limit=True)
            for name, own in stations.items()
        )
        self._thermal_mw = read.stacked(list(map(self.available, stations, capacities)))
        self._burns_tj = indicator(positions("stock", self.stocks), len(stocks), heat_rates / 1000)
        self._stock_initial, self._stock_capacity = np.reshape(
            [(own.initial, own.capacity) for own in stocks.values()], (-1, 2)
        ).T
        deliveries = [read.by_period(own.deliveries, f"stocks.{name}.deliveries", "TJ") for name, own in stocks.items()]
        self._deliveries = np.reshape(deliveries, (-1, size)).T

    def _lines(self, lines: dict[str, Line]) -> None:
        """Losses rise from tranche to tranche, so to cut those off at the capacity is to limit the flow."""
        self._tranches, ends, sizes, losses = list[str](), [], [], []
        stated = {(own.origin, own.to) for own in lines.values()}
        for name, line in lines.items():
            origin, to = (position(node, self.nodes, "node", f"lines.{name}") for node in (line.origin, line.to))
            capacity = self.available(
                name, self._read.by_block(line.capacity, f"lines.{name}.capacity", "MW", is_limit=True)
            )
            widths, fractions = line.tranches
            if origin == to:
                raise StudyError("a line joins two different nodes.", setting=f"lines.{name}")
            if capacity.max() > widths.sum():
                self._read.context.note(f"the losses of {name} end at {widths.sum():g} MW, so it carries no more")
            ways = {name: (origin, to)} | ({} if (line.to, line.origin) in stated else {f"{name} back": (to, origin)})
            for way, pair in ways.items():
                for number, (size, loss) in enumerate(zip(cut_off(widths, capacity), fractions, strict=True), 1):
                    self._tranches.append(f"{way} {number}")
                    ends.append(pair)
                    sizes.append(size)
                    losses.append(loss)
        self._line_mw, self._losses, count = self._read.stacked(sizes), np.array(losses), len(self.nodes)
        received = indicator([to for _, to in ends], count, 1 - self._losses / 2)
        self._delivers = received - indicator([origin for origin, _ in ends], count, 1 + self._losses / 2)

    def _tiers(self, tiers: dict[str, Tier], demand: Floats) -> None:
        """Those with the same node and price are one column."""
        read, sizes = self._read, defaultdict[tuple[int, float], Floats](lambda: np.zeros(demand[:, 0].shape))
        for name, tier in tiers.items():
            share, size = (
                read.by_block(tier.share, f"shedding.{name}.share"),
                read.by_block(tier.size, f"shedding.{name}.size", "MW"),
            )
            if share.max() > 1 or not tier.model_fields_set & {"share", "size"}:
                raise StudyError("a tier needs a share of demand, from 0 to 1, or a size.", setting=f"shedding.{name}")
            for node in (
                [position(tier.node, self.nodes, "node", f"shedding.{name}.node")]
                if tier.node
                else range(len(self.nodes))
            ):
                sizes[node, tier.price] += share * np.maximum(demand[:, node], 0) + size
        places = sorted(sizes)
        self._tier_names = [f"{self.nodes[node]} at {price:.15g}" for node, price in places]
        self._tier_mw, self._tier_prices = (
            read.stacked([sizes[own] for own in places]),
            np.array([price for _, price in places]),
        )
        self._tier_at = indicator([node for node, _ in places], len(self.nodes))
