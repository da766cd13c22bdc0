"""The parts of a fleet, as a study states them."""

from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from tailrace import SeriesName, Settings, setting

# Buses and areas are often named by whole numbers.
_NUMBER_AS_NAME = BeforeValidator(
    lambda value: str(value) if type(value) is int else value, json_schema_input_type=int | str
)
Label = Annotated[str, _NUMBER_AS_NAME]
_Place = Annotated[str | None, _NUMBER_AS_NAME]

# Published rates are rounded, so agree with their mean times only so far.
_AGREEMENT = 0.03
# Capacities and stored energy are added and taken away, so far larger ones would round the others off.
_MOST_MW, _MOST_HOURS = 10_000_000, 100_000


class Failing(Settings):
    forced_outage_rate: float | None = setting(None, description="The share of time that it is failed", ge=0, lt=1)
    mttf_h: float | None = setting(None, description="Mean time to failure", unit="h", ge=1)
    mttr_h: float | None = setting(None, description="Mean time to repair", unit="h", ge=1)
    maintenance_start_week: float | None = setting(
        None, description="When its planned outage starts. The weather year's first hour is week 1", ge=1, lt=54
    )
    maintenance_weeks: float = setting(0.0, description="How long that lasts", unit="week", ge=0, le=52)
    count: int = setting(1, description="How many there are, each with its own forced outages", ge=0, le=100_000)
    cost_per_mw: float = setting(0.0, description="Over a weather year", unit="per MW", ge=0)

    @model_validator(mode="after")
    def _outages_agree(self) -> Self:
        if self.maintenance_weeks and self.maintenance_start_week is None:
            raise ValueError("maintenance_weeks needs a maintenance_start_week.")
        if self.maintenance_start_week is not None and "maintenance_weeks" not in self.model_fields_set:
            raise ValueError("maintenance_start_week needs maintenance_weeks.")
        if self.mttr_h and self.mttf_h is None and self.forced_outage_rate is None:
            raise ValueError("mttr_h needs a forced_outage_rate or an mttf_h.")
        if self.forced_outage_rate is not None and self.mttf_h and self.mttr_h:
            implied = self.mttr_h / (self.mttf_h + self.mttr_h)
            if abs(implied - self.forced_outage_rate) > _AGREEMENT * implied:
                raise ValueError(
                    f"mttf_h and mttr_h give a forced outage rate of {implied:.4g}, not {self.forced_outage_rate:g}."
                )
        return self


class Placed(Settings):
    area: _Place = setting(None, description="Needed if there are several, unless buses places it")
    bus: _Place = setting(None, description="Where it connects")


class Unit(Placed, Failing):
    capacity_mw: float = setting(description="Of each", unit="MW", ge=0, le=_MOST_MW)

    @model_validator(mode="after")
    def _has_a_rate(self) -> Self:
        if self.forced_outage_rate is None and self.mttf_h is None:
            raise ValueError("a unit needs a forced_outage_rate, which may be 0, or an mttf_h.")
        return self

    def label(self) -> str:
        """For a table with no names. The row's position is no part of it, so other rows do not move its outages."""
        return f"{self.capacity_mw:.12g} MW" + "".join(f" at {place}" for place in (self.area, self.bus) if place)


class Store(Placed, Failing):
    power_mw: float = setting(description="For charging and for discharging", unit="MW", ge=0, le=_MOST_MW)
    hours: float = setting(description="How long it can discharge at full power", unit="h", ge=0, le=_MOST_HOURS)
    efficiency: float = setting(0.85, description="Of the round trip", gt=0, le=1)
    initial: float = setting(0.0, description="How full it is as each year starts", ge=0, le=1)


class Line(Failing):
    origin: Label = setting(alias="from", description="An area")
    to: Label = setting(description="Another")
    capacity_mw: float = setting(description="Either way, with no losses", unit="MW", ge=0)

    @model_validator(mode="after")
    def _joins_two_areas(self) -> Self:
        if self.origin == self.to:
            raise ValueError("a line must join two different areas.")
        return self


class Renewable(Placed):
    series: SeriesName = setting(description="Its hourly output")
    capacity_mw: float | None = setting(
        None, description="If given, the series is a capacity factor, from 0 to 1", unit="MW", ge=0
    )
    cost_per_mw: float = setting(0.0, description="Over a weather year", unit="per MW", ge=0)

    @model_validator(mode="after")
    def _cost_has_a_capacity(self) -> Self:
        if self.cost_per_mw and self.capacity_mw is None:
            raise ValueError("cost_per_mw needs a capacity_mw.")
        return self
