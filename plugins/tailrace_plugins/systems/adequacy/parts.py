"""The settings of a fleet's units, stores, lines and renewables."""

from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from tailrace import SeriesName, Settings, setting

# Buses and areas are often named by whole numbers.
_NUMBER_AS_NAME = BeforeValidator(
    lambda value: str(value) if type(value) is int else value, json_schema_input_type=int | str
)
Label = Annotated[str, _NUMBER_AS_NAME]
_Place = Annotated[str | None, _NUMBER_AS_NAME]

# Published rates are rounded, so they match the mean times only to this relative tolerance.
_RATE_TOLERANCE = 0.03
# Capacities and stored energy are kept as running sums, in which a huge value would round the others away.
_MAX_MW, _MAX_HOURS = 10_000_000, 100_000


class Outages(Settings):
    forced_outage_rate: float | None = setting(
        None, description="The forced outage rate (FOR): the long-run probability of being on forced outage", ge=0, lt=1
    )
    mttf_h: float | None = setting(None, description="Mean time to failure (MTTF)", unit="h", ge=1)
    mttr_h: float | None = setting(None, description="Mean time to repair (MTTR)", unit="h", ge=1)
    maintenance_start_week: float | None = setting(
        None,
        description="The week in which the planned outage starts. Week 1 starts at the weather year's first hour",
        ge=1,
        lt=54,
    )
    maintenance_weeks: float = setting(0.0, description="The length of the planned outage", unit="week", ge=0, le=52)
    count: int = setting(
        1, description="The number of identical copies, with independent forced outages", ge=0, le=100_000
    )
    cost_per_mw: float = setting(0.0, description="The cost of capacity for one weather year", unit="per MW", ge=0)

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
            if abs(implied - self.forced_outage_rate) > _RATE_TOLERANCE * implied:
                raise ValueError(
                    f"mttf_h and mttr_h give a forced outage rate of {implied:.4g}, not {self.forced_outage_rate:g}."
                )
        return self


class Located(Settings):
    area: _Place = setting(
        None, description="The area that it is in. Needed with several areas, unless buses gives the area of its bus"
    )
    bus: _Place = setting(None, description="The bus that it connects to, which the system's buses maps to an area")


class Unit(Located, Outages):
    capacity_mw: float = setting(description="The capacity of each copy", unit="MW", ge=0, le=_MAX_MW)

    @model_validator(mode="after")
    def _has_a_rate(self) -> Self:
        if self.forced_outage_rate is None and self.mttf_h is None:
            raise ValueError("a unit needs a forced_outage_rate, which may be 0, or an mttf_h.")
        return self

    def label(self) -> str:
        """The unit's name in a table with no names. It has no row number, so other rows cannot change its outages."""
        return f"{self.capacity_mw:.12g} MW" + "".join(f" at {place}" for place in (self.area, self.bus) if place)


class Store(Located, Outages):
    power_mw: float = setting(
        description="The power rating, for both charging and discharging", unit="MW", ge=0, le=_MAX_MW
    )
    hours: float = setting(description="The duration: energy capacity divided by power", unit="h", ge=0, le=_MAX_HOURS)
    efficiency: float = setting(0.85, description="The round-trip efficiency, applied on charging", gt=0, le=1)
    initial: float = setting(
        0.0, description="The state of charge at the start of each year, as a fraction", ge=0, le=1
    )


class Line(Outages):
    origin: Label = setting(alias="from", description="The area at one end")
    to: Label = setting(description="The area at the other end")
    capacity_mw: float = setting(description="The transfer limit in each direction, with no losses", unit="MW", ge=0)

    @model_validator(mode="after")
    def _joins_two_areas(self) -> Self:
        if self.origin == self.to:
            raise ValueError("a line must join two different areas.")
        return self


class Renewable(Located):
    series: SeriesName = setting(description="The series of hourly output")
    capacity_mw: float | None = setting(
        None,
        description="The installed capacity. If given, the series is a capacity factor, from 0 to 1",
        unit="MW",
        ge=0,
    )
    cost_per_mw: float = setting(0.0, description="The cost of capacity for one weather year", unit="per MW", ge=0)

    @model_validator(mode="after")
    def _cost_has_a_capacity(self) -> Self:
        if self.cost_per_mw and self.capacity_mw is None:
            raise ValueError("cost_per_mw needs a capacity_mw.")
        return self
