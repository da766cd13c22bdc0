"""JADE's demand, thermal stations, fuel, lines, outages and shedding, as a river system's settings."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailrace import Booleans, Context, Floats, StudyError
from tailrace_plugins.systems.jade.files import Folder, Row, Spellings, Week, Weekly
from tailrace_plugins.systems.jade.rivers import Stated, named

# A resistive line's six loss tranches: each one's end as a fraction of capacity C, and its marginal loss / (0.01 R C).
_RESISTIVE = np.array(
    [[0.14495, 0.32247, 0.5, 0.67753, 0.85505, 1.0], [0.1087125, 0.46742, 0.82247, 1.17753, 1.53258, 1.8912875]]
).T


class Grid:
    """Reads a JADE folder's grid. Arrays are [week of the horizon, block]."""

    def __init__(self, folder: Folder, weeks: Sequence[Week], context: Context) -> None:
        self._folder, self._weeks, self._context = folder, weeks, context
        hours = folder.weekly("hours_per_block")
        self.blocks, self.hours = list(hours.names), hours.values(weeks)
        self._columns = " ".join(block.upper() for block in self.blocks)
        rows = folder.table("demand", f"NODE YEAR WEEK {self._columns}")
        self.nodes, self._years = (
            Spellings(row.text("NODE") for row in rows),
            sorted({row.integer("YEAR") for row in rows}),
        )
        by_key: dict[tuple[str, Week], Row] = {}
        for row in rows:
            if (
                by_key.setdefault((self.nodes.add(row.text("NODE")), row.week(row.header.index("YEAR"))), row)
                is not row
            ):
                raise row.error("this node and week appear twice.")
        if missing := [(node, week) for node in self.nodes.values() for week in weeks if (node, week) not in by_key]:
            node, (year, week) = missing[0]
            raise StudyError(f"{rows[0].file}: {node} has no row for week {week} of {year}, which is in the horizon.")
        self._demand = {
            node: np.array([self._by_block(by_key[node, week]) for week in weeks]) for node in self.nodes.values()
        }

    def stated(self, hydro: Sequence[str], loss_model: str | None) -> dict[str, Any]:
        fuels, carbon_price = self._fuels()
        stocks, stock_of = self._stocks()
        thermal, (lines, line_outages) = self._thermal(Spellings(fuels), stock_of), self._lines(loss_model)
        dispatched, fixed = Spellings([*hydro, *thermal]), self._fixed()
        outages = self._outages(dispatched, Spellings(station for station, _ in fixed))
        output: dict[str, Floats] = defaultdict(lambda: np.zeros(self.hours.shape))
        for (station, node), (mw, has_row) in fixed.items():
            output[node] += mw - has_row * outages.get(station.casefold(), 0.0)
        outages = {name: outages[key] for key, name in dispatched.items() if key in outages} | line_outages
        return {
            "blocks": self.blocks,
            "hours": self.hours.tolist(),
            "nodes": {
                node: {"demand": demand.tolist(), "fixed": output[node].tolist()}
                for node, demand in self._demand.items()
            },
            "thermal": thermal,
            "fuels": fuels,
            "carbon_price": carbon_price,
            "stocks": stocks,
            "lines": lines,
            "outages": {name: outage.tolist() for name, outage in outages.items() if outage.any()},
            "shedding": self._shedding(),
        }

    def _by_block(self, row: Row) -> list[float]:
        return [row.number(block.upper()) for block in self.blocks]

    def _selected(self, row: Row, first: int) -> Booleans:
        """The mask [week, block] from the year, week and block selectors in three columns from `first`."""
        years = [self._years[at] for at in row.chosen(first, self._years, "year")]
        weeks, blocks = row.chosen(first + 1, range(1, 53), "week"), row.chosen(first + 2, self.blocks, "block")
        is_week = [year in years and week - 1 in weeks for year, week in self._weeks]
        return np.outer(is_week, np.isin(np.arange(len(self.blocks)), blocks))

    def _listed_outages(self, name: str, kind: str, known: Spellings) -> dict[str, Floats]:
        outages, is_set = dict[str, Floats](), dict[str, Booleans]()
        for row in self._folder.by_position(name, f"YEAR WEEK LOADBLOCK {kind.upper()} OUTAGE"):
            key, chosen = known.of(row.text(3), kind, row).casefold(), self._selected(row, 0)
            if (is_set.get(key, False) & chosen).any():
                raise row.error(f"an earlier row gives an outage of {row.text(3)} at the same time.")
            outages[key], is_set[key] = outages.get(key, 0.0) + chosen * row.number(4), is_set.get(key, False) | chosen
        return outages

    def _weekly_outages(self, table: Weekly) -> dict[str, Floats]:
        by_name = table.by_name(self._weeks).items()
        return {name.casefold(): np.repeat(outage[:, None], len(self.blocks), axis=1) for name, outage in by_name}

    def _outages(self, dispatched: Spellings, fixed: Spellings) -> dict[str, Floats]:
        known = Spellings([*dispatched.values(), *fixed.values()])
        if self._folder.has("generator_outages"):
            return self._listed_outages("generator_outages", "station", known)
        table = self._folder.weekly("station_outages")
        outages = self._weekly_outages(table)
        if missing := [name for key, name in dispatched.items() if key not in outages]:
            raise table.heading.error(f"there is no column for the station {missing[0]}.")
        if unknown := [name for name in table.names if not known.find(name)]:
            self._context.note(f"{table.heading.file}: there is no station for the columns {', '.join(unknown)}")
        return outages

    def _fixed(self) -> dict[tuple[str, str], tuple[Floats, Booleans]]:
        """Non-dispatchable output by (station, node): its MW, and a mask of the weeks and blocks with a row."""
        is_listed, unknown_nodes = self._folder.has("fixed_generation"), Spellings()
        found: dict[tuple[str, str], Any] = {}
        if is_listed:
            rows = self._folder.by_position("fixed_generation", "STATION NODE YEAR WEEK LOADBLOCK GENERATION")
        else:
            rows = self._folder.table("fixed_stations", f"STATION NODE YEAR WEEK {self._columns}")
        stations, weeks = Spellings(), np.array(self._weeks)
        for row in rows:
            if (node := self.nodes.find(row.text(1 if is_listed else "NODE"))) is None:
                unknown_nodes.add(row.text(1 if is_listed else "NODE"))
                continue
            if is_listed:
                chosen, mw = self._selected(row, 2), np.array(row.number(5))
            elif row.text("YEAR").casefold() == row.text("WEEK").casefold() == "all":
                chosen, mw = np.ones(self.hours.shape, np.bool_), np.array(self._by_block(row))
            else:
                chosen, mw = (
                    (weeks == row.week(row.header.index("YEAR"))).all(axis=1, keepdims=True),
                    np.array(self._by_block(row)),
                )
            total, has_row = found.get(
                key := (stations.add(row.text(0 if is_listed else "STATION")), node), (0.0, False)
            )
            found[key] = total + chosen * mw, has_row | chosen
        if unknown_nodes:
            self._context.warn(
                f"{rows[0].file}: output at {', '.join(unknown_nodes.values())} is ignored, as in JADE: no such node"
            )
        return found

    def _fuels(self) -> tuple[Stated, list[float]]:
        if self._folder.has("fuel_and_CO2_costs"):
            table, (heading, *rows) = self._folder.weekly("fuel_and_CO2_costs"), self._folder.rows("fuel_CO2_contents")
            first = 0
        else:
            heading, *rows = self._folder.rows("thermal_fuel_costs")
            table, first = Weekly.of(heading, (row for row in rows[1:] if row.cells[0].upper() != "YEAR")), 2
        prices = table.by_name(self._weeks)
        if not (rows and (carbon := Spellings(prices).find("CO2"))):
            raise table.heading.error("this needs a column CO2, and each fuel needs its CO2 content.")
        carbon_price, column_of = (
            prices.pop(carbon),
            {name.casefold(): at for at, name in enumerate(heading.cells) if at >= first},
        )
        if missing := [name for name in prices if name.casefold() not in column_of]:
            raise heading.error(f"there is no CO2 content for {missing[0]}.")
        fuels = {
            name: {"price": price.tolist(), "emissions": rows[0].number(column_of[name.casefold()])}
            for name, price in prices.items()
        }
        return fuels, carbon_price.tolist()

    def _stocks(self) -> tuple[Stated, dict[str, tuple[str, Row]]]:
        """The fuel stocks, and each thermal station's stock with the row that assigns it."""
        if not self._folder.has("fuel_storages"):
            return {}, {}
        rates = "MAX_INJECTION MAX_WITHDRAW"
        rows = named(self._folder.table("fuel_storages", "FUELSTORAGE INITIAL CAPACITY", rates), "FUELSTORAGE")
        if limited := [(row, column) for row in rows.values() for column in rates.split() if row.has(column)]:
            row, column = limited[0]
            raise row.error(f"{column} is not supported. Write na.")
        stocks: Stated = {
            name: {"initial": row.number("INITIAL"), "capacity": row.number("CAPACITY")} for name, row in rows.items()
        }
        table, names = self._folder.weekly("fuel_contracts"), Spellings(rows)
        for name, deliveries in table.by_name(self._weeks).items():
            stocks[names.of(name, "fuel storage", table.heading)]["deliveries"] = deliveries.tolist()
        mapped = named(self._folder.table("thermal_stations_fuel_storage", "GENERATOR FUELSTORAGE"), "GENERATOR")
        return stocks, {
            name: (names.of(row.text("FUELSTORAGE"), "fuel storage", row), row) for name, row in mapped.items()
        }

    def _thermal(self, fuels: Spellings, stock_of: dict[str, tuple[str, Row]]) -> Stated:
        needed = "GENERATOR NODE FUEL HEAT_RATE CAPACITY OMCOST START_YEAR START_WEEK END_YEAR END_WEEK"
        stated: Stated = {}
        for name, row in named(self._folder.table("thermal_stations", needed), "GENERATOR").items():
            start, end = _service_date(row, "START"), _service_date(row, "END")
            if (0, 0) < end < start:
                raise row.error("its service ends before it starts.")
            stated[name] = {
                "node": self.nodes.of(row.text("NODE"), "node", row),
                "capacity": [
                    [row.number("CAPACITY") * (start <= week and (week <= end or end == (0, 0)))] * len(self.blocks)
                    for week in self._weeks
                ],
                "cost": row.number("OMCOST"),
                "fuel": fuels.of(row.text("FUEL"), "fuel", row),
                "heat_rate": row.number("HEAT_RATE"),
            }
        for name, (stock, row) in stock_of.items():
            stated[Spellings(stated).of(name, "thermal station", row)]["stock"] = stock
        return stated

    def _lines(self, loss_model: str | None) -> tuple[Stated, dict[str, Floats]]:
        """The lines and their outages. A direction with no row copies the opposite direction, including its outages."""
        lines: Stated = {}
        for row in self._folder.by_position("transmission", "FROM_NODE TO_NODE CAPACITY", has_more=True):
            origin, to = (self.nodes.of(row.text(at), "node", row) for at in range(2))
            if (name := f"{origin}_to_{to}") in lines:
                raise row.error(f"the line from {origin} to {to} appears twice.")
            lines[name] = {"from": origin, "to": to, "capacity": row.number(2), "losses": _losses(row, loss_model)}
        copies = {f"{line['to']}_to_{line['from']}": name for name, line in lines.items()}
        copies = {name: other for name, other in copies.items() if name not in lines}
        lines |= {
            name: lines[other] | {"from": lines[other]["to"], "to": lines[other]["from"]}
            for name, other in copies.items()
        }
        names, outages = Spellings(lines), {}
        if self._folder.has("line_outages"):
            outages = self._listed_outages("line_outages", "line", names)
        elif self._folder.has("transmission_outages"):
            table = self._folder.weekly("transmission_outages")
            outages = {
                names.of(name, "line", table.heading).casefold(): outage
                for name, outage in self._weekly_outages(table).items()
            }
        by_name = {names[key]: outage for key, outage in outages.items()}
        return lines, {name: by_name[other] for name, other in copies.items() if other in by_name} | by_name

    def _shedding(self) -> Stated:
        if not self._folder.has("demand_response"):
            rows = self._folder.table("lost_load", "NODE PROPORTION BOUND COST", "ISLAND SECTOR SEGMENT")
            return {
                f"line {row.line}": {
                    "node": self.nodes.of(row.text("NODE"), "node", row),
                    "share": row.number("PROPORTION") * row.number("BOUND"),
                    "price": row.number("COST"),
                }
                for row in rows
            }
        tiers, nodes = {}, list(self.nodes.values())
        columns = "SECTOR TRANCHE NODE YEAR WEEK LOADBLOCK MODE TYPE BOUND PRICE"
        for row in self._folder.by_position("demand_response", columns):
            if row.text(6).casefold() != "power":
                raise row.error(f"the mode {row.text(6)!r} is not supported. Only 'power' is.")
            if not (kind := {"proportional": "share", "absolute": "size"}.get(row.text(7).casefold())):
                raise row.error(f"the type must be 'absolute' or 'proportional', not {row.text(7)!r}.")
            sizes = (self._selected(row, 3) * row.number(8)).tolist()
            for node in (nodes[at] for at in row.chosen(2, nodes, "node")):
                tiers[f"line {row.line} at {node}"] = {"node": node, kind: sizes, "price": row.number(9)}
        return tiers


def _service_date(row: Row, side: str) -> Week:
    year, week = row.integer(f"{side}_YEAR"), row.integer(f"{side}_WEEK")
    if (year, week) != (0, 0) and not (year > 0 and 1 <= week <= 52):
        raise row.error(
            f"{side}_YEAR and {side}_WEEK are {year},{week}. Give a year and a week to 52, or 0,0 for none."
        )
    return year, week


def _losses(row: Row, model: str | None) -> list[list[float]]:
    if not (model or len(row.header) == 4 or all("LOSS" in cell for cell in row.header[3:])):
        raise row.error("the header has columns that are not named as losses. If they are losses, set loss_model.")
    model = model or ("none" if len(row.header) == 3 else "piecewise" if len(row.header) > 4 else None)
    if model is None:
        raise row.error("with four columns the loss model is ambiguous, so set loss_model.")
    if model == "none" or not row.number(2):
        return []
    if model == "resistive":
        return list((_RESISTIVE * [row.number(2), 0.01 * row.number(3) * row.number(2)]).tolist())
    return [[row.number(at), row.number(at + 1)] for at in range(3, max(len(row.cells), 4), 2)]
