"""The parts of a hydrothermal system: their settings, and the arrays read from them."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tailrace import Context, Floats, Settings, StudyError, setting, suggest
from tailrace_plugins.tables.amounts import PER, Amounts, amounts, numbers_of
from tailrace_plugins.tables.labels import Names, Periods
from tailrace_plugins.tables.listings import Attribute, listing


class Thermal(Settings):
    maximum: Amounts = setting(description="Maximum output of each unit")
    cost: Amounts = setting(description="Variable cost of each unit")
    minimum: Amounts = setting(0.0, description="Minimum (must-run) output of each unit")


class Region(Settings):
    demand: Amounts = setting(0.0, description="Demand per stage: one amount, or one for each period of the year")
    thermal: Thermal | None = setting(None, description="The thermal units")


class Lake(Settings):
    region: str = setting(description="The region that the reservoir supplies")
    capacity: Amounts = setting(description="Maximum stored energy")
    initial: Amounts = setting(description="Initial stored energy")
    turbines: Amounts = setting(description="Maximum hydro generation per stage")
    inflow: str | None = setting(
        None, description="The input that gives its inflow. By default, the input with the reservoir's name"
    )


class Deficit(Settings):
    depth: Amounts = setting(description="Size of each load-shedding tier, as a fraction of demand")
    cost: Amounts = setting(description="Cost per unit of load shed in each tier")


class Line(Settings):
    origin: str = setting(alias="from", description="The sending region")
    to: str = setting(description="The receiving region")
    limit: float = setting(description="Maximum flow in the forward direction", ge=0)
    limit_back: float | None = setting(
        None, description="Maximum flow in the reverse direction. By default, limit", ge=0
    )
    cost: float = setting(0.0, description="Cost per unit of flow, in either direction", ge=0)


class Exchange(Settings):
    limit: Amounts = setting(
        description="Flow limits as a matrix [from, to], matched by its labels or else in the regions' order"
    )
    cost: Amounts = setting(0.0, description="Costs per unit of flow: one number, or a matrix like limit")

    def goes_by_position(self, regions: list[str]) -> bool:
        """Whether either matrix lacks region labels on an axis, so that the regions' order matters."""
        with suppress(StudyError):  # `build` reports the error, with its location.
            read = (numbers_of(value, Context(), names=regions) for value in (self.limit, self.cost))
            return any(sum(map(Names("regions", regions).are_in, sides)) < values.ndim for values, sides in read)
        return True


@dataclass(frozen=True)
class Units:
    """The study's units of energy and money, to which amounts read from tables are converted."""

    amount: str
    money: str

    @property
    def price(self) -> str:
        return f"{self.money}{PER}{self.amount}"


@dataclass(frozen=True, eq=False)
class RegionData:
    """`demand` is [period]. `units` is [thermal unit, 3]: the maximum, minimum and cost of each unit in `names`."""

    demand: Floats
    names: list[str]
    units: Floats


@dataclass(frozen=True)
class LakeData:
    region: str
    inflow: str
    capacity: float
    initial: float
    turbines: float


def region_data(name: str, region: Region, periods: Periods, units: Units, context: Context) -> RegionData:
    key, thermal = f"regions.{name}", region.thermal
    demand = amounts(region.demand, f"{key}.demand", context, [periods], least=0, unit=units.amount)
    if thermal is None:
        return RegionData(demand, [], np.zeros((0, 3)))
    attributes = {
        f"{key}.thermal.maximum": Attribute(thermal.maximum, least=0, is_limit=True, unit=units.amount),
        f"{key}.thermal.minimum": Attribute(thermal.minimum, least=0, unit=units.amount),
        f"{key}.thermal.cost": Attribute(thermal.cost, unit=units.price),
    }
    names, fleet = listing(attributes, context)
    if (inverted := np.flatnonzero(fleet[:, 1] > fleet[:, 0])).size:
        raise StudyError(
            f"unit {names[inverted[0]]} has a minimum above its maximum.", setting=f"{key}.thermal.minimum"
        )
    return RegionData(demand, names, fleet)


def lake_data(name: str, lake: Lake, regions: list[str], units: Units, context: Context) -> LakeData:
    key = f"reservoirs.{name}"
    _known_region(lake.region, regions, f"{key}.region")
    capacity, initial, turbines = (
        float(
            amounts(
                getattr(lake, part), f"{key}.{part}", context, least=0, is_limit=part != "initial", unit=units.amount
            )
        )
        for part in ("capacity", "initial", "turbines")
    )
    if initial > capacity:
        raise StudyError(f"{initial:g} is more than the capacity of {capacity:g}.", setting=f"{key}.initial")
    return LakeData(lake.region, lake.inflow or name, capacity, initial, turbines)


def deficit_tiers(deficit: Deficit | None, units: Units, context: Context) -> Floats:
    """The load-shedding tiers as [tier, 2]: depth and cost."""
    if deficit is None:
        return np.zeros((0, 2))
    attributes = {
        "deficit.depth": Attribute(deficit.depth, least=0, unit="dimensionless"),
        "deficit.cost": Attribute(deficit.cost, least=0, unit=units.price),
    }
    tiers = listing(attributes, context)[1]
    if (deepest := tiers[:, 0].max(initial=0)) > 1:
        raise StudyError(f"a depth is a share of demand, from 0 to 1, not {deepest:g}.", setting="deficit.depth")
    return tiers


def arcs(
    lines: list[Line], exchange: Exchange | None, regions: list[str], units: Units, context: Context
) -> list[tuple[str, str, float, float]]:
    """The directed arcs with a positive limit, as (from, to, limit, cost)."""
    found = []
    for position, line in enumerate(lines):
        _known_region(line.origin, regions, f"lines.{position}.from")
        _known_region(line.to, regions, f"lines.{position}.to")
        if line.origin == line.to:
            raise StudyError("a line must join two regions.", setting=f"lines.{position}.to")
        back = line.limit if line.limit_back is None else line.limit_back
        found += [(line.origin, line.to, line.limit, line.cost), (line.to, line.origin, back, line.cost)]
    if exchange:
        sides = [Names("regions", regions)] * 2
        limit = amounts(exchange.limit, "exchange.limit", context, sides, least=0, is_limit=True, unit=units.amount)
        cost = amounts(exchange.cost, "exchange.cost", context, sides, least=0, unit=units.price)
        found += [
            (regions[row], regions[column], float(limit[row, column]), float(cost[row, column]))
            for row, column in np.ndindex(limit.shape)
            if row != column
        ]
    return [arc for arc in found if arc[2] > 0]


def _known_region(name: str, regions: list[str], key: str) -> None:
    if name not in regions:
        raise StudyError(f"there is no region {name!r}. {suggest(name, regions)}", setting=key)
