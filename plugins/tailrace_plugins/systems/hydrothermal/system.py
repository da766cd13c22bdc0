"""Reservoirs and thermal plant in linked regions (Shapiro, Cabral and da Costa, section 4)."""

from collections import defaultdict
from typing import Self

from pydantic import model_validator

from tailrace import (
    Context,
    Expression,
    Floats,
    Quantity,
    Stage,
    StagedLp,
    StagedProcess,
    StudyError,
    System,
    convert,
    setting,
)
from tailrace_plugins.systems.hydro_quantities import (
    key,
    prices,
    storages,
    supply_quantities,
    water_slack,
    water_values,
)
from tailrace_plugins.systems.hydrothermal.network import (
    Deficit,
    Exchange,
    Lake,
    LakeData,
    Line,
    Region,
    RegionData,
    Units,
    arcs,
    deficit_tiers,
    lake_data,
    region_data,
)
from tailrace_plugins.tables.labels import Periods


class Hydrothermal(System[StagedProcess, StagedLp]):
    """Multi-region hydrothermal scheduling with energy-equivalent reservoirs, interconnections and deficit tiers.

    Every amount is energy per stage, in the inflows' unit, and every cost is per unit of that energy. An amount is a
    number, a list, or { path = "units.csv", column = "cost" }, which may also pick a row by its label. A region with no
    demand or plant is a transshipment node.
    """

    name = "hydrothermal"

    regions: dict[str, Region] = setting(
        description="Regions by name, each with demand and thermal = { minimum, maximum, cost }", min_length=1
    )
    demand_factor: float = setting(1.0, description="Multiplies every demand: 1.1 is 10 % more", ge=0)
    reservoirs: dict[str, Lake] = setting(
        {}, description="Reservoirs by name, each with region, capacity, initial, turbines and optionally inflow"
    )
    deficit: Deficit | None = setting(
        None, description="Load-shedding tiers for every region: { depth, cost }, with depth a fraction of demand"
    )
    lines: list[Line] = setting(
        [], description="Interconnections, each with from, to, limit, and optionally limit_back and cost"
    )
    exchange: Exchange | None = setting(
        None,
        description="Interconnections as matrices [from, to]: { limit, cost }. Rows and columns are matched by their "
        "labels, or else in the regions' order",
    )
    discount: float = setting(1.0, description="Discount factor per stage", gt=0, le=1)
    spill_cost: float = setting(0.0, description="Penalty per unit of spill", ge=0)
    slack_cost: float | None = setting(
        None,
        description="Penalty on slack water, which offsets a negative inflow. By default, twice the highest thermal "
        "or deficit cost. With no deficit tiers, the default is no slack",
        gt=0,
    )
    unit: str | None = setting(
        None, description="The unit of all amounts, to which inflows are converted. By default, the inflows' unit"
    )
    cost_unit: str = setting("cost units", description="The unit of costs")

    @model_validator(mode="after")
    def _sort_parts(self) -> Self:
        """Sort regions and reservoirs, so that key order affects neither the run id nor the choice of tied optima."""
        names = list(self.regions)
        if not (self.exchange and self.exchange.goes_by_position(names)):
            names.sort()
        places = {name: at for at, name in enumerate(names)}
        lakes = sorted(self.reservoirs.items(), key=lambda lake: (places.get(lake[1].region, -1), lake[0]))
        # The model is frozen, so plain assignment would fail.
        vars(self).update(regions={name: self.regions[name] for name in names}, reservoirs=dict(lakes))
        return self

    def build(self, process: StagedProcess, context: Context) -> StagedLp:
        count = process.step.per_year if process.step else 1 + max(node.period for node in process.nodes)
        periods, unit, names = Periods(count, process.step), self._unit(process), list(self.regions)
        units = Units(unit, self.cost_unit)
        regions = {name: region_data(name, region, periods, units, context) for name, region in self.regions.items()}
        lakes = {name: lake_data(name, lake, names, units, context) for name, lake in self.reservoirs.items()}
        tiers, flows = (
            deficit_tiers(self.deficit, units, context),
            arcs(self.lines, self.exchange, names, units, context),
        )
        highest_cost = max(
            [*tiers[:, 1], *(cost for region in regions.values() for cost in region.units[:, 2])], default=0
        )
        if self.slack_cost and self.slack_cost <= highest_cost:
            raise StudyError(
                f"this must exceed the highest thermal or deficit cost, {highest_cost:g}, or slack water would be "
                "used to generate.",
                setting="slack_cost",
            )
        # With no deficit tier, slack water would hide a shortage of supply, so by default there is none.
        slack_cost = self.slack_cost or (2 * highest_cost if len(tiers) else None)
        inflows = {lake.inflow for lake in lakes.values()}
        if unused := [name for name in process.nodes[-1].noise.names if name not in inflows]:
            context.warn(f"no reservoir has {', '.join(map(repr, unused))} as its inflow, so that water is left out")
        per_inflow = {
            name: float(convert(1, process.unit_of(lake.inflow) or unit, unit)) for name, lake in lakes.items()
        }

        def state(stage: Stage) -> None:
            supply: dict[str, list[Expression]] = defaultdict(list)
            for name, lake in lakes.items():
                supply[lake.region].append(self._reservoir(stage, name, lake, per_inflow[name], slack_cost))
            for number, (origin, to, limit, cost) in enumerate(flows, 1):
                flow = stage.variable(f"flow {number}, {origin} to {to}", upper=limit)
                supply[to].append(flow)
                supply[origin].append(-flow)
                stage.cost(cost * flow)
            for name, region in regions.items():
                _region(stage, name, region, self.demand_factor * region.demand[stage.period], tiers, supply[name])

        quantities = _quantities(list(regions), list(lakes), _energy_unit(unit, process), self.cost_unit)
        return StagedLp(process, state, quantities, self.cost_unit, self.discount)

    def _unit(self, process: StagedProcess) -> str:
        units = sorted({process.unit_of(lake.inflow or name) for name, lake in self.reservoirs.items()} - {""})
        if len(units) > 1 and not self.unit:
            raise StudyError(f"the inflows are in {' and '.join(units)}. Give the unit of the amounts.", setting="unit")
        return self.unit or next(iter(units), process.unit_of(""))

    def _reservoir(
        self, stage: Stage, name: str, lake: LakeData, per_inflow: float, slack_cost: float | None
    ) -> Expression:
        storage = stage.state(f"{name} storage", lake.initial, upper=lake.capacity)
        hydro, spill = stage.variable(f"{name} hydro", upper=lake.turbines), stage.variable(f"{name} spill")
        slack = stage.variable(f"{name} slack", upper=float("inf") if slack_cost else 0)
        inflow = per_inflow * stage.input(lake.inflow)
        dual = stage.require(storage.after + hydro + spill == storage.before + inflow + slack, f"{name} water balance")
        stage.cost(self.spill_cost * spill + (slack_cost or 0) * slack)
        totals = {
            "hydro_energy": hydro,
            "spill": spill,
            "inflow": inflow,
            "water_slack": slack,
            "storage": storage.after,
        }
        by_reservoir = {
            f"storage_{key(name)}": storage.after,
            f"spill_{key(name)}": spill,
            f"water_value_{key(name)}": -dual,
        }
        for quantity, amount in (totals | by_reservoir).items():
            stage.report(quantity, amount)
        return hydro


def _energy_unit(unit: str, process: StagedProcess) -> str:
    """The unit of energy. A unit of power is multiplied by the stage length, as in MW-month."""
    return f"{unit}-{process.step}" if process.step and unit in ("W", "kW", "MW", "GW") else unit


def _region(
    stage: Stage, name: str, region: RegionData, demand: float, tiers: Floats, supply: list[Expression]
) -> None:
    thermal = [
        (stage.variable(f"{name} thermal {unit}", low, high), cost)
        for unit, (high, low, cost) in zip(region.names, region.units, strict=True)
    ]
    deficit = [
        (stage.variable(f"{name} deficit {number}", upper=depth * demand), cost)
        for number, (depth, cost) in enumerate(tiers, 1)
        if demand
    ]
    for sources, energy_name, cost_name in (
        (thermal, "thermal_energy", "thermal_cost"),
        (deficit, "deficit", "deficit_cost"),
    ):
        cost = Expression.total(price * source for source, price in sources)
        supply.append(Expression.total(source for source, _ in sources))
        stage.cost(cost)
        stage.report(energy_name, supply[-1])
        stage.report(cost_name, cost)
    stage.report(f"price_{key(name)}", stage.require(Expression.total(supply) == demand, f"{name} demand"))


def _quantities(regions: list[str], lakes: list[str], unit: str, cost_unit: str) -> dict[str, Quantity]:
    price_unit = f"{cost_unit}/{unit}" if unit else cost_unit
    water = {
        "hydro_energy": Quantity(unit, "Hydro energy generated"),
        "inflow": Quantity(unit, "Inflow"),
        "spill": Quantity(unit, "Water spilled"),
        "water_slack": water_slack(unit),
        "storage": Quantity(unit, "Water stored at the end of a stage", "level"),
        **storages(lakes, unit),
        **{f"spill_{key(name)}": Quantity(unit, f"Water spilled from {name}") for name in lakes},
        **water_values(lakes, price_unit),
    }
    return supply_quantities(unit, unit, cost_unit) | (water if lakes else {}) | prices(regions, price_unit)
