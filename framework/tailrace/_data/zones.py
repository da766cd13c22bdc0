"""Time zones as settings, and their standard time."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from importlib.resources import files
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from tailrace._errors import suggest

_OFFSET = re.compile(r"(?:UTC)?([+-])([01]?\d)(?::([0-5]\d))?")


class Zone:
    """A time zone, written as a name such as `America/New_York` or an offset such as `UTC-05:00`.

    It may be the type of a setting.

    Attributes:
        name: As it was written.
        clock: The zone with its daylight saving, as a `tzinfo`.

    Example:
        >>> str(tailrace.Zone("America/New_York").standard(2030))
        'UTC-05:00'
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.clock = _clock(name)

    def standard(self, year: int) -> timezone:
        """The zone's standard time in a year, as a fixed offset."""
        offsets = (datetime(year, month, 1, tzinfo=self.clock).utcoffset() for month in (1, 7))
        return timezone(min(offset or timedelta() for offset in offsets))

    def __reduce__(self) -> tuple[type["Zone"], tuple[str]]:
        return Zone, (self.name,)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(
            cls,
            core_schema.str_schema(),
            serialization=core_schema.plain_serializer_function_ser_schema(lambda zone: zone.name),
        )


@cache
def _clock(name: str) -> tzinfo:
    """From the package tzdata, whose version is in a run's id, and never from the machine's own database."""
    if match := _OFFSET.fullmatch(name):
        sign, hours, minutes = match.groups()
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
        return timezone(-offset if sign == "-" else offset)
    names = files("tzdata").joinpath("zones").read_text().split()
    if name not in names:
        hint = suggest(name, names)
        if not hint.startswith("Did"):
            hint = 'Give a name such as "America/New_York", or an offset such as "UTC-05:00".'
        raise ValueError(f"there is no time zone {name!r}. {hint}")
    # With a key, pandas could look the zone up again by that.
    with files("tzdata.zoneinfo").joinpath(name).open("rb") as file:
        return ZoneInfo.from_file(file)
