"""The system `adequacy`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from tailrace import Context, Floats, SeriesName, StudyError, System, setting, suggest
from tailrace_plugins.by_name import ByName
from tailrace_plugins.fleet import Fleet, Resource, WeatherYears
from tailrace_plugins.systems.adequacy.parts import Failing, Label, Line, Placed, Renewable, Store, Unit
from tailrace_plugins.systems.adequacy.weather import at_hours, weather_years
from tailrace_plugins.tables.records import Parts, Records

_Part = TypeVar("_Part", bound=Failing)

_WEEK_HOURS = 168


class Adequacy(System[None, Fleet]):
    """A fleet of units with forced and planned outages, with renewables, storage, and areas joined by lines.

    Each simulated year draws a weather year and every resource's outages. A resource's name decides its outages, so
    cases are paired even where their fleets differ.
    """

    name = "adequacy"
    gives_way = True

    load: SeriesName | ByName[SeriesName] = setting(description="An hourly series, or one for each area")
    units: Parts[Unit] = setting({}, description="By name, or a table, which needs no names")
    additions: ByName[Unit] = setting({}, description="More units by name, as a case or a search adds them")
    retired: list[str] = setting([], description="The names of units to leave out")
    renewables: ByName[Renewable] = setting({}, description="By name")
    storage: Parts[Store] = setting({}, description="By name")
    lines: Parts[Line] = setting({}, description="By name")
    buses: ByName[list[Label]] = setting({}, description="By area, its buses")
    extra_load_mw: float | ByName[float] = setting(
        0.0, description="Added in every hour: by area, or shared by the areas' mean loads", unit="MW"
    )
    mttr_h: float | None = setting(
        None, description="The mean time to repair of whatever has only a forced outage rate", unit="h", ge=1
    )
    cost_unit: str = setting("$", description="What costs are counted in")

    def build(self, process: None, context: Context) -> Fleet:
        weather = self._weather(context)
        resources: dict[str, list[Resource]] = {"units": [], "lines": [], "storage": []}
        cost = sum(own.cost_per_mw * (own.capacity_mw or 0) for own in self.renewables.values())
        for kind, key, name, part in self._parts(context):
            try:
                one = self._resource(part, weather)
            except StudyError as error:
                raise StudyError(f"{name!r}: {error}", setting=key) from error
            resources[kind] += [replace(one, name=f"{kind}/{name}/{copy}") for copy in range(part.count)]
            cost += part.count * one.capacity_mw * part.cost_per_mw
        installed_mw, peak_mw = (
            sum(unit.capacity_mw for unit in resources["units"]),
            weather.net_load_mw.sum(axis=0).max(),
        )
        context.note(f"{installed_mw:,.0f} MW for a net peak of {peak_mw:,.0f} MW; units", len(resources["units"]))
        return Fleet(weather, list(self._loads), **resources, cost=float(cost), cost_unit=self.cost_unit)

    @property
    def _loads(self) -> Mapping[str, SeriesName]:
        return self.load if isinstance(self.load, dict) else {"": self.load}

    def _parts(self, context: Context) -> Iterator[tuple[str, str, str, Unit | Store | Line]]:
        """Each with its kind, its setting and its name."""
        units = _read(self.units, Unit, "units", context)
        for name in (name for name in self.retired if name not in units):
            raise StudyError(f"there is no unit {name!r}. {suggest(name, units)}", setting="retired")
        units = {name: unit for name, unit in units.items() if name not in self.retired}
        for name in units.keys() & self.additions.keys():
            raise StudyError(f"there is a unit {name!r} already. To replace it, retire it.", setting="additions")
        yield from (("units", "units", *each) for each in units.items())
        yield from (("units", "additions", *each) for each in self.additions.items())
        yield from (("lines", "lines", *each) for each in _read(self.lines, Line, "lines", context).items())
        yield from (("storage", "storage", *each) for each in _read(self.storage, Store, "storage", context).items())

    def _resource(self, part: Unit | Store | Line, weather: WeatherYears) -> Resource:
        year_hours = int(np.diff(weather.starts).min())
        start = round(_WEEK_HOURS * ((part.maintenance_start_week or 1) - 1))
        if start >= year_hours:
            raise StudyError(f"its maintenance starts after the {year_hours:,} hours of a weather year.")
        end = start + round(_WEEK_HOURS * part.maintenance_weeks)
        # Only a whole year comes round again.
        outages = (*self._chances(part), (start, end if weather.timescale.span == "year" else min(end, year_hours)))
        if isinstance(part, Line):
            return Resource("", self._position(part.origin), part.capacity_mw, *outages, self._position(part.to))
        if isinstance(part, Unit):
            return Resource("", self._area_of(part), part.capacity_mw, *outages)
        energy_mwh = part.power_mw * part.hours
        store = Resource("", self._area_of(part), part.power_mw, *outages)
        return replace(store, energy_mwh=energy_mwh, efficiency=part.efficiency, initial_mwh=part.initial * energy_mwh)

    def _chances(self, part: Failing) -> tuple[float, float]:
        """Of failure and of repair, in an hour. Where all three figures are given, the rate and mttr_h count."""
        rate, mttf_h, mttr_h = part.forced_outage_rate, part.mttf_h, part.mttr_h
        if rate == 0 or not (rate or mttf_h):
            return 0.0, 1.0
        mttr_h = mttr_h or (mttf_h * rate / (1 - rate) if rate and mttf_h else self.mttr_h)
        if not mttr_h:
            raise StudyError("it has no mttr_h, on which events and tails depend. Give it one, or give the system one.")
        mttf_h = mttr_h * (1 - rate) / rate if rate else mttf_h
        if not mttf_h or min(mttf_h, mttr_h) < 1 - 1e-9:
            raise StudyError("its mean time to failure or to repair is under the step of an hour.")
        return min(1 / mttf_h, 1), min(1 / mttr_h, 1)

    def _position(self, area: str) -> int:
        if area not in self._loads:
            remedy = suggest(area, self._loads) if isinstance(self.load, dict) else "Give load a series for each area."
            raise StudyError(f"there is no area {area!r}. {remedy}")
        return list(self._loads).index(area)

    def _area_of(self, part: Placed) -> int:
        named = {area for area, buses in self.buses.items() if part.bus in buses} | (
            {part.area} if part.area else set()
        )
        if len(named) > 1:
            raise StudyError(f"it is placed in the areas {' and '.join(map(repr, sorted(named)))}.")
        if not named and (len(self._loads) > 1 or (self.buses and part.bus)):
            raise StudyError(f"no area of buses has its bus {part.bus!r}." if part.bus else "it needs an area.")
        return self._position(named.pop()) if named else 0

    def _weather(self, context: Context) -> WeatherYears:
        if not self._loads:
            raise StudyError("give at least one area a series.", setting="load")
        names = [*self._loads.values(), *(own.series for own in self.renewables.values())]
        times, starts = weather_years({name: context.series[name] for name in names}, context)
        load_mw = np.array([_in_mw(name, times, context) for name in self._loads.values()])
        net_mw = load_mw + self._extra_mw(load_mw.mean(axis=1))[:, None]
        for name, own in self.renewables.items():
            try:
                net_mw[self._area_of(own)] -= _output_mw(own, times, context)
            except StudyError as error:
                raise StudyError(str(error), setting=f"renewables.{name}") from error
        return WeatherYears(times, net_mw, starts)

    def _extra_mw(self, mean_mw: Floats) -> Floats:
        extra_mw = np.zeros(len(mean_mw))
        try:
            if isinstance(self.extra_load_mw, dict):
                extra_mw[list(map(self._position, self.extra_load_mw))] = list(self.extra_load_mw.values())
            elif len(mean_mw) == 1 or not self.extra_load_mw:
                extra_mw[0] = self.extra_load_mw
            elif mean_mw.min() < 0 or not mean_mw.any():
                raise StudyError("the areas' mean loads give no shares, so give it by area.")
            else:
                extra_mw = self.extra_load_mw * mean_mw / mean_mw.sum()
        except StudyError as error:
            raise StudyError(str(error), setting="extra_load_mw") from error
        return extra_mw


def _read(given: Mapping[str, _Part] | Records, model: type[_Part], key: str, context: Context) -> dict[str, _Part]:
    try:
        parts = given.read(model, context, getattr(model, "label", None)) if isinstance(given, Records) else given
    except StudyError as error:
        raise StudyError(str(error), setting=key) from error
    return dict(sorted(parts.items()))


def _in_mw(name: str, times: pd.DatetimeIndex, context: Context) -> Floats:
    try:
        series = context.series[name].to("MW")
    except StudyError as error:
        raise StudyError(f"the series {name!r} must be a power: {error}") from error
    return at_hours(name, series, times)


def _output_mw(renewable: Renewable, times: pd.DatetimeIndex, context: Context) -> Floats:
    name = renewable.series
    if renewable.capacity_mw is None:
        return _in_mw(name, times, context)
    series = context.series[name]
    if series.unit.endswith(("W", "Wh")):
        raise StudyError(f"the series {name!r} is in {series.unit}, and no capacity factor. Leave out capacity_mw.")
    factors = at_hours(name, series, times) / (100 if series.unit == "%" else 1)
    if factors.min() < 0 or factors.max() > 1 + 1e-9:
        raise StudyError(
            f"with a capacity_mw, the series {name!r} must be a capacity factor from 0 to 1, and it runs from "
            f"{factors.min():.6g} to {factors.max():.6g}."
        )
    return renewable.capacity_mw * factors
