"""The river network of a river system: places (lakes and junctions), links (stations and arcs) and water balances."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse.csgraph import shortest_path

from tailrace import Expression, ExpressionArray, Floats, Stage, StagedInputs, StagedProcess, StudyError, convert
from tailrace_plugins.systems.hydro_quantities import key
from tailrace_plugins.systems.rivers.parts import SEA, Arc, Lake, Link, Station
from tailrace_plugins.systems.rivers.schedules import Schedules, clip_segments, incidence, position
from tailrace_plugins.systems.rivers.settings import RiverSettings

MM3_PER_CUMEC_HOUR = 0.0036

Available = Callable[[str, Floats], Floats]


class _Piece(NamedTuple):
    """One segment of a link's piecewise-linear flow, with an LP column in each block.

    A soft limit is the bound between two pieces, so it needs no row. `upper` is in m3/s, [period, block]. `cost` is per
    m3/s per hour, and is a penalty unless the piece has a specific `power`, in MW per m3/s. `sign` is -1 for a
    violation of a minimum flow.
    """

    name: str
    link: int
    upper: Floats
    cost: float = 0.0
    sign: float = 1.0
    power: float = 0.0
    node: int = -1
    is_spill: bool = False


class _Delay(NamedTuple):
    """A link's travel time: the `shares` of its flow that arrive 1, 2, ... stages later, and the `initial` Mm3 due."""

    name: str
    link: int
    shares: Floats
    initial: Floats


class Water:
    """The river network's data, and its part of each stage's LP.

    `yields` is each lake's MWh per Mm3: the sum of the highest specific powers of all stations downstream. `capacity`
    and `lowest` are the storage bounds in Mm3, [period, lake].
    """

    def __init__(
        self, settings: RiverSettings, process: StagedProcess, read: Schedules, nodes: list[str], available: Available
    ) -> None:
        self._read, self.stations = read, read.parts(settings.stations, Station, "stations")
        arcs, self.lakes = read.parts(settings.arcs, Arc, "arcs"), read.parts(settings.lakes, Lake, "lakes")
        self._links: dict[str, Link] = {f"stations.{name}": station for name, station in self.stations.items()}
        self._links |= {f"arcs.{name}": arc for name, arc in arcs.items()}
        self.places = _places(self.lakes, self._links)
        origins, ends = (
            [_place(self.places, getattr(link, end)) for link in self._links.values()] for end in ("origin", "to")
        )
        self._leaves, self._reaches = incidence(origins, len(self.places)), incidence(ends, len(self.places))
        yields = self._yields()
        self.yields = yields[: len(self.lakes)]
        self._inputs, self._cumecs = _inflows(settings.inflows, self.places, process, read)
        for name, inflow, reaches in zip(self.places, self._cumecs, self._reaches, strict=True):
            if not (inflow.any() or reaches.any()):
                read.context.warn(f"no inflow, arc or station reaches {name!r}. Is its name spelt right?")

        fine = MM3_PER_CUMEC_HOUR * (self.yields.max(initial=0) or yields.max(initial=0))
        under, over = fine * settings.under_price, fine * settings.over_price
        minima = [read.by_block(arc.minimum, f"arcs.{name}.minimum", "m3/s") for name, arc in arcs.items()]
        self._minima = read.stacked([*[read.by_block(0.0, "")] * len(self.stations), *minima])
        pieces = []
        for link, (name, station) in enumerate(self.stations.items()):
            pieces += self._station_pieces(link, name, station, nodes, available, over)
        for link, (name, arc) in enumerate(arcs.items(), len(self.stations)):
            pieces += self._arc_pieces(link, name, arc, under, over)
        self._names, self._upper = [piece.name for piece in pieces], read.stacked([piece.upper for piece in pieces])
        cost, sign, self._power = (
            np.array([getattr(piece, part) for piece in pieces]) for part in ("cost", "sign", "power")
        )
        self._cost, self._fines = cost, cost * (self._power == 0)
        unpenalised = [
            name
            for name, arc in arcs.items()
            if (arc.minimum and arc.under_fine is None) or (arc.maximum is not None and arc.over_fine is None)
        ]
        if unpenalised and not fine:
            read.context.warn(
                f"with no station, the flow limits of {', '.join(map(repr, unpenalised))} have no default penalty, so "
                "they do not bind. Give a minimum its under_fine, and a maximum its over_fine"
            )
        self._is_spill = np.array([piece.is_spill for piece in pieces], np.float64)
        self._link_pieces = incidence([piece.link for piece in pieces], len(self._links), sign)
        self._feeds = incidence([piece.node for piece in pieces], len(nodes), self._power)
        self._lakes()
        self._travel(process)
        self._slack_places = _may_go_negative(process, self._inputs, self._cumecs)

    @property
    def has_slack(self) -> bool:
        return bool(len(self._slack_places))

    def water_value_bound(self, price_per_mwh: float, stages: int) -> float:
        """An upper bound on the value of one Mm3, given an upper bound on the value of one MWh."""
        fines = float(self._fines[self._link_pieces.sum(axis=0) < 0].sum()) / MM3_PER_CUMEC_HOUR
        powers = sum(station.segments[1][0] for station in self.stations.values()) / MM3_PER_CUMEC_HOUR
        return float(price_per_mwh * powers + fines + stages * self._penalties.max(initial=0))

    def state(self, stage: Stage, period: int, hours: Floats, slack_cost: float) -> tuple[ExpressionArray, Expression]:
        """Add the river network to a stage. Returns hydro output in MW [node, block], and outgoing storage in MWh."""
        blocks, lakes, count = self._read.blocks, list(self.lakes), len(self.lakes)
        storage = stage.state_array("storage", [lakes], self._initial, self.lowest[period], self.capacity[period])
        pieces = stage.variable_array("flow", [self._names, blocks], upper=self._upper[period])
        # Each place's net inflow in m3/s: link flows vary by block, and the `steady` terms are uniform over the stage.
        net = self._gain @ self._link_pieces @ pieces + self._gain @ self._minima[period]
        steady = self._cumecs @ stage.input_array(self._inputs) if self._inputs else np.zeros(len(self.places))
        if self.has_slack:
            slack = stage.variable_array("made-up water", [[self.places[at] for at in self._slack_places]])
            steady = steady + incidence(self._slack_places, len(self.places)) @ slack / _volume(hours)
            stage.cost(slack_cost * slack)
            stage.report("water_slack", slack)
        if self._delayed:
            steady = steady + self._in_transit(stage, pieces, period, hours) / _volume(hours)
        net = net + steady[:, None]
        stage.require(net[count:] == 0, "water balance", [self.places[count:], blocks])
        balance = storage.after == storage.before + net[:count] @ (MM3_PER_CUMEC_HOUR * hours)
        dual = stage.require(balance, "water balance", [lakes])
        self._contingent(stage, storage.after, period)

        volumes, valued = pieces @ hours, np.flatnonzero(self.yields)
        stage.cost(self._cost @ volumes)
        stage.report("flow_fines", self._fines @ volumes)
        stage.report("hydro_energy", self._power / 1000 @ volumes)
        stage.report("spill", MM3_PER_CUMEC_HOUR * self._is_spill @ volumes)
        stage.report("storage", (stored := self.yields @ storage.after) / 1000)
        stage.report([f"storage_{key(name)}" for name in lakes], storage.after)
        stage.report([f"water_value_{key(lakes[at])}" for at in valued], -dual[valued] / self.yields[valued])
        return cast(tuple[ExpressionArray, Expression], (self._feeds @ pieces, stored))

    def _yields(self) -> Floats:
        """The MWh per Mm3 at every place, junctions included."""
        downstream = (
            np.isfinite(shortest_path(self._leaves @ self._reaches.T, unweighted=True))
            if self.places
            else np.zeros((0, 0))
        )
        powers = self._leaves[:, : len(self.stations)] @ [station.segments[1][0] for station in self.stations.values()]
        for place in np.flatnonzero((downstream * downstream.T).sum(axis=1) > 1):
            if powers[place]:
                raise StudyError(
                    f"the station at {self.places[place]!r} is on a cycle, so water could generate without limit."
                )
        return np.asarray(downstream @ powers / MM3_PER_CUMEC_HOUR)

    def _station_pieces(
        self, link: int, name: str, station: Station, nodes: list[str], available: Available, over: float
    ) -> list[_Piece]:
        place, (sizes, powers) = f"stations.{name}", station.segments
        capacity = available(name, self._read.by_block(station.capacity, f"{place}.capacity", "MW", is_limit=True))
        node, limit = (
            position(station.node, nodes, "node", f"{place}.node"),
            np.inf if station.spillway is None else station.spillway,
        )
        pieces = [
            _Piece(
                f"{name} turbines{f' {number}' * (len(sizes) > 1)}",
                link,
                size / power,
                station.cost * power,
                1,
                power,
                node,
            )
            for number, (size, power) in enumerate(zip(clip_segments(sizes, capacity), powers, strict=True), 1)
        ]
        fine, unlimited = over if station.over_fine is None else station.over_fine, np.full(capacity.shape, np.inf)
        pieces += [_Piece(f"{name} spill", link, np.minimum(unlimited, limit), is_spill=True)] * (limit > 0)
        return pieces + [_Piece(f"{name} spill over its limit", link, unlimited, fine, is_spill=True)] * (
            limit < np.inf
        )

    def _arc_pieces(self, link: int, name: str, arc: Arc, under: float, over: float) -> list[_Piece]:
        given, minimum = np.inf if arc.maximum is None else arc.maximum, self._minima[:, link]
        maximum = self._read.by_block(given, f"arcs.{name}.maximum", "m3/s", is_limit=True)
        if (maximum < minimum).any():
            raise StudyError("this is below the arc's minimum.", setting=f"arcs.{name}.maximum")
        under, over = (
            under if arc.under_fine is None else arc.under_fine,
            over if arc.over_fine is None else arc.over_fine,
        )
        return [
            _Piece(name, link, maximum - minimum),
            *[_Piece(f"{name} under its minimum", link, minimum, under, -1)] * bool(minimum.any()),
            *[_Piece(f"{name} over its maximum", link, np.full(maximum.shape, np.inf), over)]
            * bool((maximum < np.inf).any()),
        ]

    def _lakes(self) -> None:
        read, size = self._read, self._read.periods.size
        tranches = [
            (name, at, tranche) for name, lake in self.lakes.items() for at, tranche in enumerate(lake.contingent)
        ]
        self._tranches = [f"{name} {at + 1}" for name, at, _ in tranches]
        self._depths, self._penalties = (
            np.reshape(
                [
                    read.by_period(getattr(tranche, part), f"lakes.{name}.contingent.{at}.{part}", unit)
                    for name, at, tranche in tranches
                ],
                (-1, size),
            ).T
            for part, unit in (("depth", "Mm3"), ("penalty", ""))
        )
        for deeper, (name, at, _) in enumerate(tranches):
            above = slice(deeper - at, deeper)
            highest_above = (self._penalties[:, above] * (self._depths[:, above] > 0)).max(axis=1, initial=0)
            if ((self._penalties[:, deeper] < highest_above) & (self._depths[:, deeper] > 0)).any():
                raise StudyError(
                    "this is below the penalty of a tranche above it, so the deeper water would be drawn first.",
                    setting=f"lakes.{name}.contingent.{at}.penalty",
                )
        self._lake_tranches = incidence([list(self.lakes).index(name) for name, _, _ in tranches], len(self.lakes))
        capacities = [
            read.by_period(lake.capacity, f"lakes.{name}.capacity", "Mm3", is_limit=True)
            for name, lake in self.lakes.items()
        ]
        self.capacity, self.lowest = np.reshape(capacities, (-1, size)).T, -self._depths @ self._lake_tranches.T
        self._initial = np.array([lake.initial for lake in self.lakes.values()])
        for name, initial, lowest, capacity in zip(
            self.lakes, self._initial, self.lowest.T, self.capacity.T, strict=True
        ):
            if initial < lowest.min():
                raise StudyError(
                    f"{initial:g} is below the lake's minimum storage, {lowest.min() + 0:g}.",
                    setting=f"lakes.{name}.initial",
                )
            if initial > capacity.max():
                read.context.warn(
                    f"{name} starts at {initial:g} Mm3, above its capacity, so the first stage releases the rest"
                )

    def _contingent(self, stage: Stage, storage: ExpressionArray, period: int) -> None:
        if self._tranches:
            used, has_contingent = (
                stage.variable_array("contingent storage", [self._tranches], upper=self._depths[period]),
                self._lake_tranches.any(axis=1),
            )
            names = [
                name
                for name, is_included in zip(self.lakes, list(np.ravel(has_contingent)), strict=True)
                if is_included
            ]
            stage.require(
                storage[has_contingent] + self._lake_tranches[has_contingent] @ used >= 0, "contingent storage", [names]
            )
            stage.cost(cost := self._penalties[period] @ used)
            stage.report("contingent_cost", cost)

    def _travel(self, process: StagedProcess) -> None:
        """Split each delayed flow between the two stages in which it arrives, given a uniform release."""
        self._delayed, step_hours = list[_Delay](), process.timescale.step_hours
        same_stage_share = np.ones(len(self._links))
        for link, (place, spec) in enumerate(self._links.items()):
            if spec.travel_hours and not step_hours:
                raise StudyError("the input does not say how long a stage is.", setting=f"{place}.travel_hours")
            if spec.travel_hours and step_hours and self._reaches[:, link].any():
                lag = spec.travel_hours / step_hours
                shares = np.maximum(1 - np.abs(np.arange(np.ceil(lag) + 1) - lag), 0)
                volume, same_stage_share[link] = spec.initial_flow * MM3_PER_CUMEC_HOUR * step_hours, shares[0]
                self._delayed.append(
                    _Delay(place.partition(".")[2], link, shares[1:], volume * shares[:0:-1].cumsum()[::-1])
                )
        self._gain = self._reaches * same_stage_share - self._leaves

    def _in_transit(self, stage: Stage, pieces: ExpressionArray, period: int, hours: Floats) -> ExpressionArray:
        """Add state variables for water in transit. Returns the Mm3 that reach each place from earlier stages."""
        arriving = []
        for name, link, shares, initial in self._delayed:
            due = stage.state_array(f"water on its way from {name}", [range(1, len(shares) + 1)], initial)
            sent = (self._link_pieces[link] @ pieces + self._minima[period, link]) @ (MM3_PER_CUMEC_HOUR * hours)
            stage.require(due.after == np.eye(len(shares), k=1) @ due.before + sent * shares, f"travel from {name}")
            arriving.append(due.before[0])
        return cast(
            ExpressionArray, self._reaches[:, [delay.link for delay in self._delayed]] @ ExpressionArray.of(arriving)
        )


def _volume(hours: Floats) -> float:
    """The Mm3 of 1 m3/s for a whole stage."""
    return MM3_PER_CUMEC_HOUR * float(hours.sum())


def _is_sea(name: str) -> bool:
    return name.casefold() == SEA


def _place(places: list[str], name: str) -> int:
    return -1 if _is_sea(name) else places.index(name)


def _places(lakes: Mapping[str, Lake], links: Mapping[str, Link]) -> list[str]:
    """The lakes, then the junctions. Each must have an outlet, or a large inflow would make the LP infeasible."""
    origins = sorted({link.origin for link in links.values()})
    for place, link in links.items():
        if _is_sea(link.origin) or link.origin == link.to:
            raise StudyError(f"water cannot flow from {link.origin!r} to {link.to!r}.", setting=f"{place}.from")
        if not _is_sea(link.to):
            position(link.to, [*origins, SEA], "arc or station out of", f"{place}.to")
    for name in lakes:
        position(name, origins, "arc or station out of", f"lakes.{name}")
    return [*lakes, *(name for name in origins if name not in lakes)]


def _inflows(
    given: Mapping[str, str], places: list[str], process: StagedProcess, read: Schedules
) -> tuple[list[str], Floats]:
    """The names of the inputs used, and the matrix [place, input] that converts them to each place's inflow in m3/s."""
    known = process.nodes[0].noise.names
    for place, name in given.items():
        position(place, places, "place", f"inflows.{place}")
        position(name, known, "input", f"inflows.{place}")
    sources = [given.get(place, place) for place in places]
    used = [name for name in known if name in sources]
    if unused := [name for name in known if name not in used]:
        read.context.warn(f"these inputs are not the inflow of any lake or junction: {', '.join(unused)}")
    factors = [float(convert(1, process.unit_of(name) or "m3/s", "m3/s")) for name in used]
    return used, incidence([used.index(name) if name in used else -1 for name in sources], len(used)).T * factors


def _may_go_negative(process: StagedProcess, inputs: list[str], cumecs: Floats) -> list[int]:
    """The places whose inflow can be negative.

    If the process can give values other than its listed outcomes and history, every inflow is assumed able to.
    """
    lowest = np.full(len(inputs), -1.0)
    if not (process.declare or process.draw or process.has_memory) and inputs:
        columns, history = list(map(process.column, inputs)), process.history()
        seen = [node.noise.values for node in process.nodes] + ([StagedInputs.of(history).noise[0]] if history else [])
        lowest = np.vstack(seen)[:, columns].min(axis=0)
    return list(np.flatnonzero(cumecs @ lowest < 0).tolist())
