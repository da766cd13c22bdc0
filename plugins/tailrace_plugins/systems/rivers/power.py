"""The grid of a river system: thermal stations and fuel, lines, load shedding and demand."""

from collections import defaultdict

import numpy as np

from tailrace import ExpressionArray, Floats, Stage, StudyError
from tailrace_plugins.systems.hydro_quantities import key
from tailrace_plugins.systems.rivers.parts import Fuel, Line, Node, Stock, Thermal, Tier
from tailrace_plugins.systems.rivers.schedules import Schedules, clip_segments, incidence, position
from tailrace_plugins.systems.rivers.settings import RiverSettings


class Power:
    """The grid's data, as arrays [period, item, block] and incidence matrices, and its part of each stage's LP."""

    def __init__(self, settings: RiverSettings, read: Schedules) -> None:
        self._read, self._outages, self._known = read, settings.outages, list[str]()
        nodes = read.parts(settings.nodes, Node, "nodes")
        if not nodes:
            raise StudyError("at least one node is needed.", setting="nodes")
        self.nodes = list(nodes)
        demand, fixed = (
            read.stacked(
                [
                    read.by_block(getattr(node, part), f"nodes.{name}.{part}", "MW", -np.inf)
                    for name, node in nodes.items()
                ]
            )
            for part in ("demand", "fixed")
        )
        self._net_demand = demand - fixed
        self._thermal(settings)
        self._lines(read.parts(settings.lines, Line, "lines"))
        self._tiers(read.parts(settings.shedding, Tier, "shedding"), demand)

    @property
    def highest_cost(self) -> float:
        """The highest cost per MWh of any thermal station or shedding tier."""
        return float(max(self._tier_prices.max(initial=0), self._thermal_costs.max(initial=0)))

    def available(self, name: str, capacity: Floats) -> Floats:
        """A station's or line's MW less its outage, [period, block]. Records the name for `check_outages`."""
        if name in self._outages and name in self._known:
            raise StudyError("two stations or lines have this name.", setting=f"outages.{name}")
        self._known.append(name)
        net = capacity - self._read.by_block(self._outages.get(name, 0.0), f"outages.{name}", "MW", -np.inf)
        exceeded = int(((net < -1e-9) & (capacity > 0)).any(axis=1).sum())
        self._read.context.note(
            f"periods in which the outage of {name} exceeds its capacity, so that none is available", exceeded
        )
        if raised := int(((net > capacity) & (capacity > 0)).any(axis=1).sum()):
            self._read.context.warn(f"the outage of {name} is negative in {raised} periods, which adds to its capacity")
        return np.where(capacity > 0, np.maximum(net, 0), 0.0)

    def check_outages(self) -> None:
        """Refuse an outage that names no station or line. Call this after every call of `available`."""
        for name in self._outages:
            position(name, self._known, "station or line", f"outages.{name}")

    def state(self, stage: Stage, period: int, hours: Floats, hydro_mw: ExpressionArray) -> None:
        """Add the grid to a stage. `hours` is [block], and `hydro_mw` is [node, block]."""
        blocks = self._read.blocks
        thermal = stage.variable_array("thermal", [self._stations, blocks], upper=self._thermal_mw[period])
        line_flow = stage.variable_array("line", [self._tranches, blocks], upper=self._line_mw[period])
        shed = stage.variable_array("shed", [self._tier_names, blocks], upper=self._tier_mw[period])
        supply = hydro_mw + self._thermal_at @ thermal + self._delivers @ line_flow + self._tier_at @ shed
        dual = stage.require(supply >= self._net_demand[period], "demand", [self.nodes, blocks])
        thermal_mwh = thermal @ hours
        if self.stocks:
            stock = stage.state_array("fuel", [self.stocks], self._stock_initial, upper=self._stock_capacity)
            remaining = stock.before + self._deliveries[period] - self._burns_tj @ thermal_mwh
            stage.require(stock.after <= remaining, "fuel balance", [self.stocks])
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
        stage.report("losses", self._losses / 1000 @ line_flow @ hours)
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
            named = ((name, getattr(station, part)) for name, station in stations.items())
            return [
                position(reference, known, part, f"thermal.{name}.{part}") if reference else -1
                for name, reference in named
            ]

        heat_rates = np.array([station.heat_rate or 0.0 for station in stations.values()])
        burns_gj = incidence(positions("fuel", list(fuels)), len(fuels), heat_rates)
        prices = [read.by_period(fuel.price, f"fuels.{name}.price", lower=-np.inf) for name, fuel in fuels.items()]
        self._emissions = np.array([fuel.emissions for fuel in fuels.values()]) @ burns_gj
        self._thermal_costs = np.reshape(prices, (-1, size)).T @ burns_gj + np.outer(carbon, self._emissions)
        self._thermal_costs += [station.cost for station in stations.values()]
        self._thermal_at = incidence(positions("node", self.nodes), len(self.nodes))
        capacities = (
            read.by_block(station.capacity, f"thermal.{name}.capacity", "MW", is_limit=True)
            for name, station in stations.items()
        )
        self._thermal_mw = read.stacked(list(map(self.available, stations, capacities)))
        self._burns_tj = incidence(positions("stock", self.stocks), len(stocks), heat_rates / 1000)
        self._stock_initial, self._stock_capacity = np.reshape(
            [(stock.initial, stock.capacity) for stock in stocks.values()], (-1, 2)
        ).T
        deliveries = [
            read.by_period(stock.deliveries, f"stocks.{name}.deliveries", "TJ") for name, stock in stocks.items()
        ]
        self._deliveries = np.reshape(deliveries, (-1, size)).T

    def _lines(self, lines: dict[str, Line]) -> None:
        """One column per direction and loss tranche. Clipping the tranches at the capacity enforces the flow limit."""
        self._tranches, ends, sizes, losses = list[str](), [], [], []
        stated = {(line.origin, line.to) for line in lines.values()}
        for name, line in lines.items():
            origin, to = (position(node, self.nodes, "node", f"lines.{name}") for node in (line.origin, line.to))
            capacity = self.available(
                name, self._read.by_block(line.capacity, f"lines.{name}.capacity", "MW", is_limit=True)
            )
            widths, fractions = line.tranches
            if origin == to:
                raise StudyError("a line must join two different nodes.", setting=f"lines.{name}")
            if capacity.max() > widths.sum():
                self._read.context.note(
                    f"the loss tranches of {name} end at {widths.sum():g} MW, which limits its flow"
                )
            directions = {name: (origin, to)} | (
                {} if (line.to, line.origin) in stated else {f"{name} back": (to, origin)}
            )
            for direction, pair in directions.items():
                for number, (size, loss) in enumerate(zip(clip_segments(widths, capacity), fractions, strict=True), 1):
                    self._tranches.append(f"{direction} {number}")
                    ends.append(pair)
                    sizes.append(size)
                    losses.append(loss)
        self._line_mw, self._losses, count = self._read.stacked(sizes), np.array(losses), len(self.nodes)
        received = incidence([to for _, to in ends], count, 1 - self._losses / 2)
        self._delivers = received - incidence([origin for origin, _ in ends], count, 1 + self._losses / 2)

    def _tiers(self, tiers: dict[str, Tier], demand: Floats) -> None:
        """Tiers with the same node and price are merged into one column."""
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
            read.stacked([sizes[place] for place in places]),
            np.array([price for _, price in places]),
        )
        self._tier_at = incidence([node for node, _ in places], len(self.nodes))
