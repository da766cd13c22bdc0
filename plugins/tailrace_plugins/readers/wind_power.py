"""Converting wind speed to wind farm output."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import model_validator

from tailrace import Context, DataFile, Floats, Reader, Series, SeriesName, StudyError, setting
from tailrace_plugins.tables.cells import open_sheet, read_columns
from tailrace_plugins.tables.numbers import DECIMAL_HELP, Decimal, parse_numbers
from tailrace_plugins.tables.sheets import ENCODING_HELP


class WindPower(Reader):
    """The output of a wind farm, from wind speed and a turbine's power curve.

    Speed is extrapolated to hub height by the power law of wind shear. The curve is interpolated linearly, is zero
    below its first speed (cut-in) and above its last (cut-out), and is scaled so that its maximum is the farm's
    capacity.
    """

    name = "wind-power"
    alternatives = ("curve", "points")

    speed: SeriesName = setting(description="The series of wind speed")
    capacity_gw: float = setting(description="The farm's installed capacity", unit="GW", ge=0)
    measured_height_m: float = setting(description="The height at which the speed was measured", unit="m", gt=0)
    hub_height_m: float = setting(description="The height of the turbines' hubs", unit="m", gt=0)
    shear_exponent: float = setting(0.11, description="The wind shear exponent. The default suits open sea", ge=0, le=1)
    curve: DataFile | None = setting(None, description="A table file with the power curve")
    speed_column: str = setting("Wind Speed [m/s]", description="The curve file's column of speed, in m/s")
    power_column: str = setting("Power [kW]", description="The curve file's column of power, in any unit")
    decimal: Decimal | None = setting(None, description=DECIMAL_HELP)
    encoding: str | None = setting(None, description=ENCODING_HELP)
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
                f"the wind speed is negative at {negative[0]}. Is that a missing-value code?",
                setting="speed",
            )
        at_hub = series.values * (self.hub_height_m / self.measured_height_m) ** self.shear_exponent
        context.note(
            f"speeds above the curve's cut-out speed, {speeds[-1]:.3g} m/s, which give no output",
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
            raise StudyError(
                f"{name} needs two or more points, a positive power, and no negative values.", setting=at_fault
            )
        return speeds, powers
