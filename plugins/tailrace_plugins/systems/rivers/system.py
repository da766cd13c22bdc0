"""The system `river-system`: reservoirs in cascade, canals, hydro stations and a grid."""

import numpy as np

from tailrace import (
    Context,
    Expression,
    Floats,
    Quantity,
    Results,
    Stage,
    StagedLp,
    StagedProcess,
    StudyError,
    System,
    Table,
)
from tailrace_plugins.systems.hydro_quantities import (
    key,
    keyed,
    prices,
    storages,
    supply_quantities,
    water_slack,
    water_values,
)
from tailrace_plugins.systems.rivers.parts import slices
from tailrace_plugins.systems.rivers.power import Power
from tailrace_plugins.systems.rivers.schedules import Schedules
from tailrace_plugins.systems.rivers.settings import RiverSettings
from tailrace_plugins.systems.rivers.water import Water
from tailrace_plugins.tables.labels import Periods


class RiverSystem(RiverSettings, System[StagedProcess, StagedLp]):
    """A hydrothermal system in physical units: reservoirs in cascade (Mm3, m3/s) and a grid with load blocks (MW).

    Each kind of part is given as a table by name, or as { path = "stations.csv" } with one row per part. An amount is a
    number, a list by period or by block, a matrix [period, block], or { path = "demand.csv", column = "north" }.
    """

    name = "river-system"
    gives_way = True

    def build(self, process: StagedProcess, context: Context) -> StagedLp:
        read = Schedules(self._periods(process), self.blocks, context)
        hours, power = self._hours(process, read), Power(self, read)
        water = Water(self, process, read, power.nodes, power.available)
        power.check_outages()
        if self.end_value and process.order is None:
            raise StudyError("the policy graph is cyclic, so it has no last stage to value.", setting="end_value")
        highest_cost = max([power.highest_cost, *(value for _, value in self.end_value)])
        slack_cost = 2 * water.water_value_bound(highest_cost, 1 + process.last_stage) or 1.0
        terminal_nodes = {node.name for node in process.nodes if not any(node.successors.values())}

        def period_of(index: int, period: int) -> int:
            return index if self.by == "stage" else period % read.periods.size

        def state(stage: Stage) -> None:
            period = period_of(stage.index, stage.period)
            stage.blocks(hours[period])
            hydro_mw, stored_mwh = water.state(stage, period, hours[period], slack_cost)
            power.state(stage, period, hours[period], hydro_mw)
            if self.end_value and stage.node in terminal_nodes:
                self._charge_end_value(stage, stored_mwh)

        periods = list({node.stage: period_of(node.stage, node.period) for node in process.nodes}.values())
        quantities = self._quantities(water, power)
        return StagedLp(process, state, quantities, self.cost_unit, self.discount, fit=_layout(water, power, periods))

    def _periods(self, process: StagedProcess) -> Periods:
        if self.by == "stage":
            return Periods(1 + process.last_stage, None)
        return Periods(
            process.step.per_year if process.step else 1 + max(node.period for node in process.nodes), process.step
        )

    def _hours(self, process: StagedProcess, read: Schedules) -> Floats:
        """The duration of each load block, [period, block]."""
        step_hours = process.timescale.step_hours
        if self.hours is None and not step_hours:
            raise StudyError(
                "the input does not say how long a stage is, so give the hours of its blocks.", setting="hours"
            )
        hours = read.by_block((step_hours or 0) / len(self.blocks) if self.hours is None else self.hours, "hours", "h")
        totals = hours.sum(axis=1)
        if not totals.all():
            raise StudyError(f"period {totals.argmin() + 1} has no hours.", setting="hours")
        # A year's last week has up to two days more.
        if step_hours and (mismatch := np.abs(totals / step_hours - 1)).max() > 0.3:
            worst = mismatch.argmax()
            read.context.warn(
                f"period {worst + 1} has {totals[worst]:g} hours, but a {process.step} has {step_hours:g}"
            )
        return hours

    def _charge_end_value(self, stage: Stage, stored_mwh: Expression) -> None:
        """Charge the terminal value of the storage shortfall.

        The lowest segment is unbounded, so that contingent storage below zero is charged too.
        """
        widths_gwh, values = slices(self.end_value, "")
        shortfall_gwh = stage.variable_array(
            "energy lacking at the end", [len(values)], upper=[np.inf, *widths_gwh[1:]]
        )
        stage.require(shortfall_gwh.sum() + stored_mwh / 1000 >= widths_gwh.sum(), "the end value")
        stage.report("end_cost", 1000 * values @ shortfall_gwh)

    def _quantities(self, water: Water, power: Power) -> dict[str, Quantity]:
        money, price_unit = self.cost_unit, f"{self.cost_unit}/MWh"
        optional = {
            "contingent_cost": (
                any(lake.contingent for lake in water.lakes.values()),
                Quantity(money, "The cost of contingent storage"),
            ),
            "end_cost": (
                self.end_value,
                Quantity(money, "Terminal value of the storage shortfall", charged=True, terminal=True),
            ),
            "water_slack": (water.has_slack, water_slack("Mm3")),
        }
        return {
            **supply_quantities("MWh", "GWh", money),
            "hydro_energy": Quantity("GWh", "Hydro energy generated"),
            "losses": Quantity("GWh", "Energy lost in lines"),
            "emissions": Quantity("t", "CO2 emitted"),
            "spill": Quantity("Mm3", "Spill, summed over all spillways"),
            "flow_fines": Quantity(money, "Penalties for violating flow limits"),
            **{name: quantity for name, (is_used, quantity) in optional.items() if is_used},
            "storage": Quantity("GWh", "Total stored energy at the end of a stage", "level"),
            **storages(water.lakes, "Mm3"),
            **water_values(
                (name for name, lake_yield in zip(water.lakes, water.yields, strict=True) if lake_yield), price_unit
            ),
            **{
                f"fuel_stock_{suffix}": Quantity("TJ", f"Fuel left in {name}", "level")
                for suffix, name in keyed(power.stocks).items()
            },
            **prices(power.nodes, price_unit),
        }


def _layout(water: Water, power: Power, periods: list[int]) -> Results:
    """Tables from which reports draw the lakes and nodes: their quantities' names, and the storage limits by stage."""
    names = list(water.lakes)
    lakes = {
        "lake": names,
        "yield": (water.yields / 1000).tolist(),
        "storage": [f"storage_{key(name)}" for name in names],
        "water_value": [
            f"water_value_{key(name)}" * bool(lake_yield) for name, lake_yield in zip(names, water.yields, strict=True)
        ],
    }
    limits = {
        "stage": np.repeat(np.arange(len(periods)) + 1, len(names)).tolist(),
        "lake": names * len(periods),
        "capacity": water.capacity[periods].ravel().tolist(),
        "lowest": (water.lowest[periods].ravel() + 0.0).tolist(),
    }
    return Results(
        tables={
            "lakes": Table(lakes, {"yield": "GWh/Mm3"}),
            "lake_limits": Table(limits, {"capacity": "Mm3", "lowest": "Mm3"}),
            "nodes": Table({"node": power.nodes, "price": [f"price_{key(name)}" for name in power.nodes]}),
        }
    )
