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
    made_up_water,
    prices,
    storages,
    supply_quantities,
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
    """Regions that meet their demand from reservoirs, thermal units, lines to each other, or else deficit.

    Every amount is energy for one stage, in the inflows' unit, and every cost is for one of that unit. An amount is a
    number, a list, or { path = "units.csv", column = "cost" }, which may also pick a row by its label. A region with
    nothing in it only passes energy on.
    """

    name = "hydrothermal"

    regions: dict[str, Region] = setting(
        description="By name: demand, and thermal = { minimum, maximum, cost }", min_length=1
    )
    demand_factor: float = setting(1.0, description="Multiplies every demand: 1.1 is 10 % more", ge=0)
    reservoirs: dict[str, Lake] = setting(
        {}, description="By name: region, capacity, initial, turbines, and perhaps inflow"
    )
    deficit: Deficit | None = setting(
        None, description="Tiers, in every region: { depth, cost }, with depth a share of demand"
    )
    lines: list[Line] = setting([], description="Each: from, to, limit, and perhaps limit_back and cost")
    exchange: Exchange | None = setting(
        None, description="Lines as matrices [from, to], by their labels or else in the regions' order: { limit, cost }"
    )
    discount: float = setting(1.0, description="What each stage counts for, against the one before", gt=0, le=1)
    spill_cost: float = setting(0.0, description="The cost of spilling", ge=0)
    slack_cost: float | None = setting(
        None,
        description="Of water to make up a negative inflow. By default twice the dearest source, if there is a deficit",
        gt=0,
    )
    unit: str | None = setting(
        None, description="The unit of all amounts, to which inflows are converted. By default, theirs"
    )
    cost_unit: str = setting("cost units", description="What costs are counted in")

    @model_validator(mode="after")
    def _in_one_order(self) -> Self:
        """So that the order of a study's keys changes neither a run's id nor which of two equal optima is found."""
        names = list(self.regions)
        if not (self.exchange and self.exchange.goes_by_position(names)):
            names.sort()
        places = {name: at for at, name in enumerate(names)}
        lakes = sorted(self.reservoirs.items(), key=lambda lake: (places.get(lake[1].region, -1), lake[0]))
        # The settings are frozen to all but this.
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
        dearest = max([*tiers[:, 1], *(cost for region in regions.values() for cost in region.units[:, 2])], default=0)
        if self.slack_cost and self.slack_cost <= dearest:
            raise StudyError(
                f"this must be above the dearest source's {dearest:g}, or water would be made up to generate.",
                setting="slack_cost",
            )
        # With no deficit tier, made-up water must not become a way to hide a shortage.
        slack_cost = self.slack_cost or (2 * dearest if len(tiers) else None)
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

        quantities = _quantities(list(regions), list(lakes), _of_energy(unit, process), self.cost_unit)
        return StagedLp(process, state, quantities, self.cost_unit, self.discount)

    def _unit(self, process: StagedProcess) -> str:
        units = sorted({process.unit_of(lake.inflow or name) for name, lake in self.reservoirs.items()} - {""})
        if len(units) > 1 and not self.unit:
            raise StudyError(f"the inflows are in {' and '.join(units)}. Say which the amounts are in.", setting="unit")
        return self.unit or next(iter(units), process.unit_of(""))

    def _reservoir(
        self, stage: Stage, name: str, lake: LakeData, per_inflow: float, slack_cost: float | None
    ) -> Expression:
        storage = stage.state(f"{name} storage", lake.initial, upper=lake.capacity)
        hydro, spill = stage.variable(f"{name} hydro", upper=lake.turbines), stage.variable(f"{name} spill")
        slack = stage.variable(f"{name} slack", upper=float("inf") if slack_cost else 0)
        inflow = per_inflow * stage.input(lake.inflow)
        price = stage.require(storage.after + hydro + spill == storage.before + inflow + slack, f"{name} water balance")
        stage.cost(self.spill_cost * spill + (slack_cost or 0) * slack)
        totals = {
            "hydro_energy": hydro,
            "spill": spill,
            "inflow": inflow,
            "water_slack": slack,
            "storage": storage.after,
        }
        own = {
            f"storage_{key(name)}": storage.after,
            f"spill_{key(name)}": spill,
            f"water_value_{key(name)}": -price,
        }
        for quantity, amount in (totals | own).items():
            stage.report(quantity, amount)
        return hydro


def _of_energy(unit: str, process: StagedProcess) -> str:
    """An inflow that is given as a power lasts for a stage."""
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
        "water_slack": made_up_water(unit),
        "storage": Quantity(unit, "Water stored at a stage's end", "level"),
        **storages(lakes, unit),
        **{f"spill_{key(name)}": Quantity(unit, f"Water spilled from {name}") for name in lakes},
        **water_values(lakes, price_unit),
    }
    return supply_quantities(unit, unit, cost_unit) | (water if lakes else {}) | prices(regions, price_unit)
