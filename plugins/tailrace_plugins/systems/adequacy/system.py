"""The system `adequacy`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from tailrace import Context, Floats, SeriesName, StudyError, System, setting, suggest
from tailrace_plugins.by_name import ByName
from tailrace_plugins.fleet import Fleet, Resource, WeatherYears
from tailrace_plugins.systems.adequacy.parts import Label, Line, Located, Outages, Renewable, Store, Unit
from tailrace_plugins.systems.adequacy.weather import at_hours, weather_years
from tailrace_plugins.tables.records import Parts, Records

_Part = TypeVar("_Part", bound=Outages)

_WEEK_HOURS = 168


class Adequacy(System[None, Fleet]):
    """Resource adequacy of generating units with forced and planned outages, renewables, storage and linked areas.

    Each simulated year samples a weather year and every resource's outages. A resource's name selects its random
    stream, so cases have common random numbers even where their fleets differ. The metric curtailed_energy is expected
    unserved energy (EUE): load shed, not renewable output spilt.
    """

    name = "adequacy"
    gives_way = True

    load: SeriesName | ByName[SeriesName] = setting(
        description="The series of hourly load, or one series for each named area"
    )
    units: Parts[Unit] = setting(
        {}, description="Generating units, by name or as a table in a file. A table needs no column of names"
    )
    additions: ByName[Unit] = setting({}, description="Further units, by name, for a case or a search to add")
    retired: list[str] = setting([], description="The names of units to leave out")
    renewables: ByName[Renewable] = setting(
        {}, description="Variable renewables, by name. Their output is subtracted from the load"
    )
    storage: Parts[Store] = setting({}, description="Stores, by name or as a table in a file")
    lines: Parts[Line] = setting({}, description="Lines between areas, by name or as a table in a file")
    buses: ByName[list[Label]] = setting(
        {}, description="The buses in each area, to locate resources that give only a bus"
    )
    extra_load_mw: float | ByName[float] = setting(
        0.0,
        description="Load added in every hour: by area, or a total that is split in proportion to the areas' mean "
        "loads",
        unit="MW",
    )
    mttr_h: float | None = setting(
        None,
        description="The mean time to repair of any resource that gives only one of forced_outage_rate and mttf_h",
        unit="h",
        ge=1,
    )
    cost_unit: str = setting("$", description="The currency of costs")

    def build(self, process: None, context: Context) -> Fleet:
        weather = self._weather(context)
        resources: dict[str, list[Resource]] = {"units": [], "lines": [], "storage": []}
        cost = sum(renewable.cost_per_mw * (renewable.capacity_mw or 0) for renewable in self.renewables.values())
        for kind, key, name, part in self._parts(context):
            with _errors_at(key, f"{name!r}: "):
                resource = self._resource(part, weather)
            resources[kind] += [replace(resource, name=f"{kind}/{name}/{copy}") for copy in range(part.count)]
            cost += part.count * resource.capacity_mw * part.cost_per_mw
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
        """Yield each part's field in `Fleet`, the setting that it came from, its name, and the part."""
        units = _read(self.units, Unit, "units", context)
        if unknown := [name for name in self.retired if name not in units]:
            raise StudyError(f"there is no unit {unknown[0]!r}. {suggest(unknown[0], units)}", setting="retired")
        units = {name: unit for name, unit in units.items() if name not in self.retired}
        if clashes := units.keys() & self.additions.keys():
            raise StudyError(
                f"there is already a unit {min(clashes)!r}. To replace it, list it in retired.", setting="additions"
            )
        yield from (("units", "units", *each) for each in units.items())
        yield from (("units", "additions", *each) for each in self.additions.items())
        yield from (("lines", "lines", *each) for each in _read(self.lines, Line, "lines", context).items())
        yield from (("storage", "storage", *each) for each in _read(self.storage, Store, "storage", context).items())

    def _resource(self, part: Unit | Store | Line, weather: WeatherYears) -> Resource:
        year_hours = int(np.diff(weather.starts).min())
        start = round(_WEEK_HOURS * ((part.maintenance_start_week or 1) - 1))
        if start >= year_hours:
            raise StudyError(f"its maintenance_start_week is beyond the {year_hours:,} hours of a weather year.")
        end = start + round(_WEEK_HOURS * part.maintenance_weeks)
        # A planned outage wraps round only if the weather year is a whole year.
        outages = (
            *self._transition_probabilities(part),
            (start, end if weather.timescale.span == "year" else min(end, year_hours)),
        )
        if isinstance(part, Line):
            return Resource("", self._area_index(part.origin), part.capacity_mw, *outages, self._area_index(part.to))
        if isinstance(part, Unit):
            return Resource("", self._area_of(part), part.capacity_mw, *outages)
        energy_mwh = part.power_mw * part.hours
        store = Resource("", self._area_of(part), part.power_mw, *outages)
        return replace(store, energy_mwh=energy_mwh, efficiency=part.efficiency, initial_mwh=part.initial * energy_mwh)

    def _transition_probabilities(self, part: Outages) -> tuple[float, float]:
        """The hourly probabilities of failure and repair. Given a forced outage rate and mttr_h, mttf_h is unused."""
        rate, mttf_h, mttr_h = part.forced_outage_rate, part.mttf_h, part.mttr_h
        if rate == 0 or not (rate or mttf_h):
            return 0.0, 1.0
        mttr_h = mttr_h or (mttf_h * rate / (1 - rate) if rate and mttf_h else self.mttr_h)
        if not mttr_h:
            raise StudyError(
                "it has no mean time to repair, which event durations and tail risk depend on. "
                "Give it or the system an mttr_h."
            )
        mttf_h = mttr_h * (1 - rate) / rate if rate else mttf_h
        assert mttf_h is not None
        if min(mttf_h, mttr_h) < 1 - 1e-9:
            raise StudyError(
                f"its mean times to failure ({mttf_h:.3g} h) and to repair ({mttr_h:.3g} h) must each be at least the "
                "time step of one hour."
            )
        return min(1 / mttf_h, 1), min(1 / mttr_h, 1)

    def _area_index(self, area: str) -> int:
        if area not in self._loads:
            remedy = suggest(area, self._loads) if isinstance(self.load, dict) else "Give load a series for each area."
            raise StudyError(f"there is no area {area!r}. {remedy}")
        return list(self._loads).index(area)

    def _area_of(self, part: Located) -> int:
        areas = {area for area, buses in self.buses.items() if part.bus in buses} | (
            {part.area} if part.area else set()
        )
        if len(areas) > 1:
            raise StudyError(f"it is placed in the areas {' and '.join(map(repr, sorted(areas)))}.")
        if not areas and (len(self._loads) > 1 or (self.buses and part.bus)):
            raise StudyError(f"its bus {part.bus!r} is not listed in buses." if part.bus else "it needs an area.")
        return self._area_index(areas.pop()) if areas else 0

    def _weather(self, context: Context) -> WeatherYears:
        if not self._loads:
            raise StudyError("give at least one area a series.", setting="load")
        names = [*self._loads.values(), *(renewable.series for renewable in self.renewables.values())]
        times, starts = weather_years({name: context.series[name] for name in names}, context)
        load_mw = np.array([_in_mw(name, times, context) for name in self._loads.values()])
        net_mw = load_mw + self._extra_mw(load_mw.mean(axis=1))[:, None]
        for name, renewable in self.renewables.items():
            with _errors_at(f"renewables.{name}"):
                net_mw[self._area_of(renewable)] -= _output_mw(renewable, times, context)
        return WeatherYears(times, net_mw, starts)

    def _extra_mw(self, mean_mw: Floats) -> Floats:
        extra_mw = np.zeros(len(mean_mw))
        with _errors_at("extra_load_mw"):
            if isinstance(self.extra_load_mw, dict):
                extra_mw[list(map(self._area_index, self.extra_load_mw))] = list(self.extra_load_mw.values())
            elif len(mean_mw) == 1 or not self.extra_load_mw:
                extra_mw[0] = self.extra_load_mw
            elif mean_mw.min() < 0 or not mean_mw.any():
                raise StudyError("this cannot be split by mean loads that are negative or all zero. Give it by area.")
            else:
                extra_mw = self.extra_load_mw * mean_mw / mean_mw.sum()
        return extra_mw


@contextmanager
def _errors_at(key: str, prefix: str = "") -> Iterator[None]:
    """Attribute any `StudyError` to the setting `key`."""
    try:
        yield
    except StudyError as error:
        raise StudyError(f"{prefix}{error}", setting=key) from error


def _read(given: Mapping[str, _Part] | Records, model: type[_Part], key: str, context: Context) -> dict[str, _Part]:
    with _errors_at(key):
        parts = given.read(model, context, getattr(model, "label", None)) if isinstance(given, Records) else given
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
        raise StudyError(f"the series {name!r} is in {series.unit}, not a capacity factor. Leave out capacity_mw.")
    factors = at_hours(name, series, times) / (100 if series.unit == "%" else 1)
    if factors.min() < 0 or factors.max() > 1 + 1e-9:
        raise StudyError(
            f"with a capacity_mw, the series {name!r} must be a capacity factor from 0 to 1, and it runs from "
            f"{factors.min():.6g} to {factors.max():.6g}."
        )
    return renewable.capacity_mw * factors
