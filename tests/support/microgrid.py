"""The microgrid's look-ahead as a script would have it: one HiGHS model, written out by hand, and changed each day."""

import highspy
import numpy as np

import tailrace
from tests.support.studies import built_in, series

WINDOW = 8


def made_up_year(days=365):
    day = np.arange(days)
    return 1500 + 300 * np.cos(2 * np.pi * day / 365) + 100 * (day % 7 < 5), 40 + 5.0 * (day // 30 % 3)


def problem(demand, price, **settings):
    context = tailrace.Context(series={"d": series(demand, step="day"), "p": series(price, step="day")})
    wind = built_in("martingale", stages=len(demand), initial=0.8 * demand.max()).fit(context)
    return built_in("microgrid", demand="d", fuel_price="p", **settings).build(wind, context)


class Plain:
    """Variables are Mortimer and Mieth's. Storage is shared by the scenarios, and the use of wind is not."""

    def __init__(self, demand, price, spill_cost=800, scenarios=1):
        self.demand, self.price, self.scenarios, self.peak = demand, price, scenarios, demand.max()
        self.highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        peak, self.tank, new = self.peak, 10 * self.peak, highs.addVariable
        battery, fuel = self.start = new(), new()
        self.wind_rows, self.demand_rows, self.bought, self.base, self.day_of = [], [], [], [0, 0], [0, 0]
        for day in range(WINDOW):
            count = scenarios if day else 1
            wr, rd, hd, hr, bought = new(), new(0, peak), new(), new(), new()
            next_battery, next_fuel = new(0, 4 * peak), new(0, self.tank)
            highs.addConstrs(
                next_battery == battery - rd + 0.98 * (wr + 0.6 * hr),
                next_fuel == fuel - hd - hr + bought,
                rd <= battery,
                hd + hr <= fuel,
                bought + fuel <= self.tank,
                wr + 0.6 * hr <= peak,
                0.6 * (hd + hr) <= peak,
            )
            tie, tilt = 0.01 / (1 + 0.03 * day), 1 / (1 + 1e-5 * day)
            self.base += [0, tie, 1.8 * tie, 2.4 * tie, 0, 0, 0]
            for _ in range(count):
                wd, wx, lost = new(), new(), new()
                self.wind_rows.append(highs.addConstr(wd + wr + wx == 0).index)
                self.demand_rows.append(highs.addConstr(wd + 0.98 * rd + 0.6 * hd + lost == 0).index)
                self.base += [0, (spill_cost * tilt + 0.5 * tie) / count, 1000 * tilt / count]
                if not day:
                    self.today = [each.index for each in (next_battery, next_fuel, wx, lost, bought)]
            self.day_of += [day] * (7 + 3 * count)
            self.bought.append(bought.index)
            battery, fuel = next_battery, next_fuel
        self.spill_cost, self.base, self.day_of = spill_cost, np.array(self.base), np.array(self.day_of)
        self.rows = np.array(self.wind_rows + self.demand_rows, np.int32)
        self.boxed = np.array([0, 1, *self.bought], np.int32)
        self.row_day = np.repeat(np.arange(WINDOW), [1] + [scenarios] * (WINDOW - 1))

    def year(self, wind, ahead):
        """Each day's cost and unserved energy. `ahead(day)` gives the wind's multiples, [scenario, day ahead]."""
        highs, days, results = self.highs, len(self.demand), []
        state, every = [2 * self.peak, self.tank / 2], np.arange(len(self.base), dtype=np.int32)
        for day in range(days):
            window = day + np.arange(WINDOW)
            is_real, dates = window < days, np.minimum(window, days - 1)
            winds = wind[day] * np.append(1, ahead(day).T) * is_real[self.row_day]
            sides = np.append(winds, (self.demand[dates] * is_real)[self.row_day])
            highs.changeRowsBounds(len(sides), self.rows, sides, sides)
            lower, upper = np.append(state, np.zeros(WINDOW)), np.append(state, self.tank * (window % 7 == 0))
            highs.changeColsBounds(len(lower), self.boxed, lower, upper)
            cost = self.base.copy()
            cost[self.bought] = self.price[dates] / (1 + 1e-5 * np.arange(WINDOW))
            highs.changeColsCost(len(cost), every, cost * is_real[self.day_of])
            highs.run()
            values = highs.getSolution().col_value
            *state, curtailed, lost, bought = (values[index] for index in self.today)
            results.append((self.spill_cost * curtailed + 1000 * lost + self.price[day] * bought, lost))
        return np.array(results).T
