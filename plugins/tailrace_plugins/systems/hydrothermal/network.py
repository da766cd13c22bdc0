"""The parts of a hydrothermal system, as settings and as numbers."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tailrace import Context, Floats, Settings, StudyError, setting, suggest
from tailrace_plugins.tables.amounts import PER, Amounts, amounts, numbers_of
from tailrace_plugins.tables.labels import Names, Periods
from tailrace_plugins.tables.listings import Attribute, listing


class Thermal(Settings):
    maximum: Amounts = setting(description="Each unit's most output")
    cost: Amounts = setting(description="Each unit's cost")
    minimum: Amounts = setting(0.0, description="Each unit's least output")


class Region(Settings):
    demand: Amounts = setting(0.0, description="One amount, or one for each period of the year")
    thermal: Thermal | None = setting(None, description="The thermal units")


class Lake(Settings):
    region: str = setting(description="The region that it feeds")
    capacity: Amounts = setting(description="The most that it stores")
    initial: Amounts = setting(description="What it stores at first")
    turbines: Amounts = setting(description="The most that it generates in a stage")
    inflow: str | None = setting(None, description="The input that flows into it. By default, the one of its own name")


class Deficit(Settings):
    depth: Amounts = setting(description="Each tier's share of demand")
    cost: Amounts = setting(description="Each tier's cost")


class Line(Settings):
    origin: str = setting(alias="from", description="A region")
    to: str = setting(description="Another")
    limit: float = setting(description="The most that it carries that way", ge=0)
    limit_back: float | None = setting(
        None, description="The most that it carries the other way. By default, the same", ge=0
    )
    cost: float = setting(0.0, description="The cost of what it carries", ge=0)


class Exchange(Settings):
    limit: Amounts = setting(description="A matrix [from, to], by its labels or else in the regions' order")
    cost: Amounts = setting(0.0, description="The same")

    def goes_by_position(self, regions: list[str]) -> bool:
        """Whether the order of the regions says what one of the matrices means."""
        with suppress(StudyError):  # Building the system reports it, with its place.
            read = (numbers_of(value, Context(), names=regions) for value in (self.limit, self.cost))
            return any(sum(map(Names("regions", regions).are_in, sides)) < values.ndim for values, sides in read)
        return True


@dataclass(frozen=True)
class Units:
    """Those of the study, to which a table's own are converted."""

    amount: str
    money: str

    @property
    def price(self) -> str:
        return f"{self.money}{PER}{self.amount}"


@dataclass(frozen=True, eq=False)
class RegionData:
    """`units` has a row for each of the thermal units in `names`: its maximum, minimum and cost."""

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
    for at in np.flatnonzero(fleet[:, 1] > fleet[:, 0]):
        raise StudyError(f"unit {names[at]} has a minimum above its maximum.", setting=f"{key}.thermal.minimum")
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
    """A row for each tier: its depth and its cost."""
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
    """Each way that energy can flow: from, to, limit and cost."""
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
