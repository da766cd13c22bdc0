"""The parts of a hydrothermal system, as settings and as numbers."""

from dataclasses import dataclass

import numpy as np

from tailrace import Context, Floats, Settings, StudyError, setting, suggest
from tailrace_plugins.tables.amounts import Amounts, amounts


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
    limit: Amounts = setting(description="A matrix [from, to], with the regions in their order")
    cost: Amounts = setting(0.0, description="The same")


@dataclass(frozen=True, eq=False)
class RegionData:
    """`units` has a row for each thermal unit: its minimum, maximum and cost."""

    demand: Floats
    units: Floats


@dataclass(frozen=True)
class LakeData:
    region: str
    inflow: str
    capacity: float
    initial: float
    turbines: float


def region_data(name: str, region: Region, periods: int, context: Context) -> RegionData:
    key = f"regions.{name}"
    demand = amounts(region.demand, f"{key}.demand", context, (periods,), least=0)
    if region.thermal is None:
        return RegionData(demand, np.zeros((0, 3)))
    maximum = amounts(region.thermal.maximum, f"{key}.thermal.maximum", context, (None,), least=0, is_limit=True)
    minimum = amounts(region.thermal.minimum, f"{key}.thermal.minimum", context, maximum.shape, least=0)
    if len(wrong := np.flatnonzero(minimum > maximum)):
        raise StudyError(f"unit {wrong[0] + 1} has a minimum above its maximum.", setting=f"{key}.thermal.minimum")
    return RegionData(
        demand,
        np.column_stack(
            [minimum, maximum, amounts(region.thermal.cost, f"{key}.thermal.cost", context, maximum.shape)]
        ),
    )


def lake_data(name: str, lake: Lake, regions: list[str], context: Context) -> LakeData:
    key = f"reservoirs.{name}"
    _known_region(lake.region, regions, f"{key}.region")
    capacity, initial, turbines = (
        float(amounts(getattr(lake, part), f"{key}.{part}", context, least=0, is_limit=part != "initial"))
        for part in ("capacity", "initial", "turbines")
    )
    if initial > capacity:
        raise StudyError(f"{initial:g} is more than the capacity of {capacity:g}.", setting=f"{key}.initial")
    return LakeData(lake.region, lake.inflow or name, capacity, initial, turbines)


def deficit_tiers(deficit: Deficit | None, context: Context) -> Floats:
    """A row for each tier: its depth and its cost."""
    if deficit is None:
        return np.zeros((0, 2))
    depth = amounts(deficit.depth, "deficit.depth", context, (None,), least=0)
    if depth.max(initial=0) > 1:
        raise StudyError(f"a depth is a share of demand, from 0 to 1, not {depth.max():g}.", setting="deficit.depth")
    return np.column_stack([depth, amounts(deficit.cost, "deficit.cost", context, depth.shape, least=0)])


def arcs(
    lines: list[Line], exchange: Exchange | None, regions: list[str], context: Context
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
        shape = len(regions), len(regions)
        limit, cost = (
            amounts(getattr(exchange, part), f"exchange.{part}", context, shape, least=0, is_limit=part == "limit")
            for part in ("limit", "cost")
        )
        found += [
            (regions[row], regions[column], float(limit[row, column]), float(cost[row, column]))
            for row, column in np.ndindex(shape)
            if row != column
        ]
    return [arc for arc in found if arc[2] > 0]


def _known_region(name: str, regions: list[str], key: str) -> None:
    if name not in regions:
        raise StudyError(f"there is no region {name!r}. {suggest(name, regions)}", setting=key)
