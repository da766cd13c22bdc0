"""Wind speed as power."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import model_validator

from tailrace import Context, DataFile, Floats, Reader, Series, SeriesName, StudyError, setting
from tailrace_plugins.tables.cells import open_sheet, read_columns
from tailrace_plugins.tables.numbers import Decimal, parse_numbers


class WindPower(Reader):
    """The output of a wind farm, from wind speed and a turbine's power curve.

    Speed is scaled to the hub by a power law. The curve is interpolated, gives nothing below its first speed
    or above its last, and is scaled so that its highest point is the farm's capacity.
    """

    name = "wind-power"
    alternatives = ("curve", "points")

    speed: SeriesName = setting(description="The series of wind speed")
    capacity_gw: float = setting(description="The farm's greatest output", unit="GW", ge=0)
    measured_height_m: float = setting(description="The height at which the speed was measured", unit="m", gt=0)
    hub_height_m: float = setting(description="The height of the turbines' hubs", unit="m", gt=0)
    shear_exponent: float = setting(
        0.11, description="The power law's exponent. The default suits open sea", ge=0, le=1
    )
    curve: DataFile | None = setting(None, description="A delimited file with the power curve")
    speed_column: str = setting("Wind Speed [m/s]", description="That file's column of speed, in m/s")
    power_column: str = setting("Power [kW]", description="That file's column of power, in any unit")
    decimal: Decimal | None = setting(
        None, description="That file's decimal mark. By default, the one that its cells show"
    )
    encoding: str | None = setting(None, description="That file's encoding. By default, UTF-8 or what its mark says")
    points: list[tuple[float, float]] = setting(
        [], description="The curve as [speed in m/s, power] pairs, in place of a file"
    )

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if (self.curve is None) == (not self.points):
            raise ValueError("give the power curve either as a file, in 'curve', or as 'points'.")
        return self

    def read(self, context: Context) -> Series:
        speeds, powers = self._curve(context)
        series = context.series[self.speed].to("m/s")
        if len(negative := series.times[series.values < 0]):
            raise StudyError(
                f"the wind speed is negative at {negative[0]}. Does that value stand for a missing one?",
                setting="speed",
            )
        at_hub = series.values * (self.hub_height_m / self.measured_height_m) ** self.shear_exponent
        context.note(
            f"speeds above the curve's last, {speeds[-1]:.3g} m/s, at which turbines stop",
            int((at_hub > speeds[-1]).sum()),
        )
        share = np.interp(at_hub, speeds, powers / powers.max(), left=0, right=0)
        return replace(series, values=self.capacity_gw * share, unit="GW")

    def _curve(self, context: Context) -> tuple[Floats, Floats]:
        if self.curve is None:
            speeds, powers = np.array(self.points).T
            name, at_fault = "the curve", "points"
        else:
            wanted = {"speed_column": self.speed_column, "power_column": self.power_column}
            columns = read_columns(open_sheet(self.curve, wanted, context, encoding=self.encoding), wanted, context)
            speeds, powers = (parse_numbers(column, decimal=self.decimal) for column in columns.values())
            name, at_fault = self.curve.name, "curve"
        order = np.argsort(speeds)
        speeds, powers = speeds[order], powers[order]
        if len(twice := speeds[1:][np.diff(speeds) == 0]):
            raise StudyError(f"{name} gives the speed {twice[0]:g} twice.", setting=at_fault)
        if len(speeds) < 2 or powers.max() <= 0 or min(speeds.min(), powers.min()) < 0:
            raise StudyError(f"{name} needs two or more points, some power, and nothing negative.", setting=at_fault)
        return speeds, powers
