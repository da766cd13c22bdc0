"""Wind, a battery and a fuel cell on an island (Mortimer and Mieth, section II)."""

import numpy as np
import pandas as pd

from tailrace import (
    Context,
    Expression,
    Floats,
    Quantity,
    SeriesName,
    Stage,
    StagedLp,
    StagedProcess,
    StudyError,
    System,
    convert,
    setting,
)

# Tie-break costs on spill, discharge, cell to load and cell to battery, as fractions of the cost of unserved load.
# Among plans of equal cost, they prefer to store wind, and then to use the battery before fuel.
_TIE_BREAKS = 1e-5 * np.array([0.5, 1, 3, 4])


class Microgrid(System[StagedProcess, StagedLp]):
    """An islanded microgrid with wind, a battery, and a fuel cell whose hydrogen is delivered periodically.

    Energy is in MW-stages (MW-days, with daily stages), and costs and prices are per MW-stage. Sizes are multiples of
    the peak demand. Fuel delivered at one stage can be used from the next.
    """

    name = "microgrid"
    default_solver = "look-ahead"

    demand: SeriesName | float = setting(
        description="The demand: a series with a value for each stage, or a constant", unit="MW"
    )
    fuel_price: SeriesName | float = setting(
        description="The price of fuel: a series that covers the demand's dates, or a constant"
    )
    fuel_price_factor: float = setting(1.0, description="A factor on fuel_price, such as to convert its unit", ge=0)
    wind: str = setting("wind", description="The name of the input that gives the available wind power")
    peak_mw: float | None = setting(
        None, description="The power that sizes and limits are multiples of. By default, the peak demand", gt=0
    )
    battery_size: float = setting(
        4.0, description="The battery's energy capacity, in stages of peak demand", unit="peaks", ge=0
    )
    initial_battery_fill: float = setting(
        0.5, description="The battery's initial state of charge, as a fraction", ge=0, le=1
    )
    charge_limit: float = setting(1.0, description="The maximum charging power, before losses", unit="peaks", ge=0)
    discharge_limit: float = setting(
        1.0, description="The maximum discharging power, before losses", unit="peaks", ge=0
    )
    charge_efficiency: float = setting(0.98, description="The battery's charging efficiency", gt=0, le=1)
    discharge_efficiency: float = setting(0.98, description="The battery's discharging efficiency", gt=0, le=1)
    tank_size: float = setting(
        6.0, description="The electricity that a full tank yields, in stages of peak demand", unit="peaks", ge=0
    )
    initial_tank_fill: float = setting(0.5, description="The tank's initial level, as a fraction", ge=0, le=1)
    cell_limit: float = setting(1.0, description="The fuel cell's maximum output", unit="peaks", ge=0)
    cell_efficiency: float = setting(
        0.6, description="The fuel cell's efficiency, from fuel to electricity", gt=0, le=1
    )
    delivery_interval: int = setting(
        7, description="The number of stages between fuel deliveries, which start at the first stage", ge=1
    )
    deficit_cost: float = setting(1000.0, description="The cost of unserved load (value of lost load)", gt=0)
    spill_cost: float = setting(
        800.0, description="The cost of spilt wind: Mortimer and Mieth's curtailment penalty", ge=0
    )
    cost_unit: str = setting("$", description="The currency of costs")

    def build(self, process: StagedProcess, context: Context) -> StagedLp:
        demand, dates = self._demand(process, context)
        price = self.fuel_price_factor * self._prices(dates, len(demand), context)
        peak, wind_to_mw = (
            self.peak_mw or float(demand.max()),
            float(convert(1, process.unit_of(self.wind) or "MW", "MW")),
        )

        def state(stage: Stage) -> None:
            self._state(stage, float(demand[stage.index]), float(price[stage.index]), peak, wind_to_mw)

        return StagedLp(process, state, _quantities(f"MW-{process.step or 'stage'}", self.cost_unit), self.cost_unit)

    def _state(self, stage: Stage, demand: float, price: float, peak: float, wind_to_mw: float) -> None:
        battery_size, tank_size = self.battery_size * peak, self.tank_size * peak / self.cell_efficiency
        is_delivery = stage.index % self.delivery_interval == 0
        battery = stage.state("battery", self.initial_battery_fill * battery_size, upper=battery_size)
        tank = stage.state("fuel", self.initial_tank_fill * tank_size, upper=tank_size)
        wind_to_load, wind_to_battery, cell_to_load, cell_to_battery, spill, deficit = map(
            stage.variable,
            ("wind to load", "wind to battery", "cell to load", "cell to battery", "spill", "deficit"),
        )
        discharge = stage.variable("discharge", upper=self.discharge_limit * peak)
        bought = stage.variable("bought", upper=tank_size * is_delivery)
        wind, charge = wind_to_mw * stage.input(self.wind), wind_to_battery + cell_to_battery
        burnt = (cell_to_load + cell_to_battery) / self.cell_efficiency

        stage.require(wind_to_load + wind_to_battery + spill == wind, "wind")
        stage.require(wind_to_load + self.discharge_efficiency * discharge + cell_to_load + deficit == demand, "demand")
        stage.require(battery.after == battery.before + self.charge_efficiency * charge - discharge, "battery")
        stage.require(tank.after == tank.before + bought - burnt, "fuel")
        stage.require(discharge <= battery.before, "charge at hand")
        stage.require(charge <= self.charge_limit * peak, "charging")
        stage.require(cell_to_load + cell_to_battery <= self.cell_limit * peak, "cell")
        if is_delivery:
            stage.require(burnt <= tank.before, "fuel at hand")
            stage.require(bought <= tank_size - tank.before, "room in the tank")

        stage.cost(self.deficit_cost * deficit + self.spill_cost * spill + price * bought)
        for amount, share in zip((spill, discharge, cell_to_load, cell_to_battery), _TIE_BREAKS, strict=True):
            stage.tie_break(share * self.deficit_cost * amount)
        reports: dict[str, Expression | float] = {
            "deficit": deficit,
            "spill": spill,
            "spill_cost": self.spill_cost * spill,
            "fuel_cost": price * bought,
            "demand": demand,
            "wind": wind,
            "charge": charge,
            "discharge": discharge,
            "battery_loss": (1 - self.charge_efficiency) * charge + (1 - self.discharge_efficiency) * discharge,
            "fuel_bought": bought,
            "fuel_burnt": burnt,
            "storage": battery.after,
            "fuel": tank.after,
        }
        for name, reported in reports.items():
            stage.report(name, reported)

    def _demand(self, process: StagedProcess, context: Context) -> tuple[Floats, pd.DatetimeIndex | None]:
        stages = 1 + process.last_stage
        if not isinstance(self.demand, SeriesName):
            demand, dates = np.full(stages, self.demand), None
        else:
            series = context.series[self.demand].to("MW")
            if series.step is None or (process.step and series.step != process.step):
                raise StudyError(
                    f"the series needs a step of one {process.step or 'stage'}. Resample it.", setting="demand"
                )
            # By default the horizon starts with the series, at whatever time of year that is.
            first = process.nodes[0].period
            begun = np.cumsum(series.step.period(series.times) == first) > 0 if first else slice(None)
            values, times = series.values[begun], series.times[begun]
            if len(values) < stages:
                since = f", from period {first + 1} on" if first else ""
                raise StudyError(
                    f"the series has {len(values):,} values for {stages:,} stages{since}.", setting="demand"
                )
            context.note("values of demand outside the horizon, not used", len(series.values) - stages)
            demand, dates = values[:stages], times[:stages]
            if np.isnan(demand).any():
                raise StudyError(f"the series has no value on {dates[np.isnan(demand)][0]:%Y-%m-%d}.", setting="demand")
        if demand.min() < 0:
            raise StudyError(f"demand cannot be negative, and it falls to {demand.min():g}.", setting="demand")
        return demand, dates

    def _prices(self, dates: pd.DatetimeIndex | None, stages: int, context: Context) -> Floats:
        if not isinstance(self.fuel_price, SeriesName):
            return np.full(stages, self.fuel_price)
        series = context.series[self.fuel_price]
        if dates is None or series.step is None:
            raise StudyError(
                "a series of prices needs a step, and a series of demand for its dates.", setting="fuel_price"
            )
        if len(dates) > 1 and dates[1] - dates[0] >= series.step.hours * pd.Timedelta(hours=2):
            raise StudyError("the series has several values for each stage. Resample it.", setting="fuel_price")
        starts = series.step.floor(dates.tz_localize(None).tz_localize(series.times.tz))
        prices = np.asarray(series.to_pandas().reindex(starts), np.float64)
        if np.isnan(prices).any():
            raise StudyError(
                f"the series has no value for {dates[np.isnan(prices)][0]:%Y-%m-%d}.", setting="fuel_price"
            )
        return prices


def _quantities(unit: str, cost_unit: str) -> dict[str, Quantity]:
    return {
        "deficit": Quantity(unit, "Unserved energy", "shortfall", verb="sheds"),
        "spill": Quantity(unit, "Wind that was not used"),
        "spill_cost": Quantity(cost_unit, "The cost of wind that was not used"),
        "fuel_cost": Quantity(cost_unit, "The cost of fuel"),
        "demand": Quantity(unit, "Demand"),
        "wind": Quantity(unit, "Available wind energy"),
        "charge": Quantity(unit, "Energy sent to the battery"),
        "discharge": Quantity(unit, "Energy drawn from the battery"),
        "battery_loss": Quantity(unit, "Charging and discharging losses, which a spill cost encourages"),
        "fuel_bought": Quantity(unit, "Fuel bought"),
        "fuel_burnt": Quantity(unit, "Fuel used"),
        "storage": Quantity(unit, "Energy in the battery at a stage's end", "level"),
        "fuel": Quantity(unit, "Fuel in the tank at a stage's end", "level"),
    }
