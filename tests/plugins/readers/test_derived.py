"""The readers that make a series from others, or from nothing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from tailrace import Series, StudyError
from tests.support.studies import read, series


def test_join_converts_zone_and_unit_and_prefers_the_first():
    local = series([1, 2, nan], zone="America/New_York", unit="GW")
    utc = series([9000, 3000, nan, 5000], start="2020-01-01 06:00")
    joined, notes = read("join", {"a": local, "b": utc}, of=["a", "b"])
    assert_allclose(joined.values, [1, 2, 3, nan, 5])
    assert (joined.unit, str(joined.times[0]), list(notes.values())) == ("GW", "2020-01-01 00:00:00-05:00", [1])


def test_sum_keeps_only_times_that_all_have_and_counts_the_rest():
    known = {
        "demand": series([9000, 8000, 7000, 6000, 5000]),
        "wind": series([1, nan, 3], "2020-01-01 01:00", unit="GW"),
    }
    net, notes = read("sum", known, add=["demand"], subtract=["wind"], unit="GW")
    assert_allclose(net.values, [7, nan, 3])
    assert (net.times[0].hour, [("demand" in text, count) for text, count in notes.items()]) == (1, [(True, 3)])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (series([1, 2], step="day"), "'b' is day.*'a' hour"),
        (series([1, 2], zone="Asia/Kolkata"), "steps of 'b' and 'a'"),
        (series([1, 2], start="2021-01-01"), "a and b"),
        (series([1, 2], unit="m/s"), "'b'.*m/s"),
    ],
)
def test_series_that_do_not_match_are_refused(other, message):
    with pytest.raises(StudyError, match=message):
        read("sum", {"a": series([1, 2]), "b": other}, add=["a", "b"])


def test_convert():
    converted, _ = read("convert", {"a": series([1500])}, of="a", unit="GW", timezone="Europe/Oslo")
    assert (converted.values[0], str(converted.times[0])) == (1.5, "2020-01-01 01:00:00+01:00")
    with pytest.raises(StudyError, match=r"day.*Europe/Oslo") as refused:
        read("convert", {"a": series([1], step="day")}, of="a", timezone="Europe/Oslo")
    assert refused.value.setting == "timezone"


def test_a_reading_counts_toward_the_hour_that_it_ends():
    times = pd.to_datetime([f"2020-01-01 {time}" for time in ("00:50", "01:00", "01:10", "03:50")], utc=True)
    hourly, notes = read("resample", {"a": Series(times, np.array([1.0, 3, 5, 7]), "m/s", None)}, of="a", step="hour")
    assert_allclose(hourly.values, [2, 5, nan, 7])
    assert (hourly.times[0].hour, list(notes.values())) == (0, [1])


def test_an_incomplete_step_is_a_gap_unless_less_coverage_is_allowed():
    known = {"a": series([1, 3, 5, nan, 7, 9], step="30min", unit="MWh")}
    strict, notes = read("resample", known, of="a", step="hour", how="sum")
    assert_allclose(strict.values, [4, nan, 16])
    assert list(notes.values()) == [1]
    assert_allclose(read("resample", known, of="a", step="hour", coverage=0.5)[0].values, [2, 5, 8])


def test_weeks_and_months_take_every_day_once():
    known = {"a": series(np.ones(366), step="day", unit="MWh")}
    assert read("resample", known, of="a", step="week", how="sum")[0].values.tolist() == [7] * 51 + [9]
    assert read("resample", known, of="a", step="month", how="sum")[0].values[:3].tolist() == [31, 29, 31]
    with pytest.raises(StudyError, match=r"hour.*day") as refused:
        read("resample", known, of="a", step="hour")
    assert refused.value.setting == "step"


FARM = {"speed": "a", "capacity_gw": 8, "measured_height_m": 10, "hub_height_m": 160, "shear_exponent": 0.25}


def test_wind_power_by_hand():
    # The hub's wind is twice the measured one.
    known = {"a": series([1, 3.5, 6, 12.5, 13, nan], unit="m/s")}
    Path("curve.csv").write_text("Wind Speed [m/s],Power [kW],,\n3,100,,\n11,2000,,\n25,2000,,\n")
    for curve in ({"curve": "curve.csv"}, {"points": [[25, 20], [3, 1], [11, 20]]}):
        power, notes = read("wind-power", known, **FARM, **curve)
        assert_allclose(power.values, [0, 8 * 1050 / 2000, 8, 8, 0, nan])
        assert (power.unit, list(notes.values())) == ("GW", [1])


@pytest.mark.parametrize(
    ("speed", "points", "setting", "term"),
    [
        (-999, [[3, 0], [9, 1]], "speed", "2020-01-01 00:00"),
        (5, [[3, 0], [3, 1]], "points", "speed 3"),
        (5, [[3, 0], [9, 0]], "points", "power"),
    ],
)
def test_wrong_speeds_and_curves_are_refused(speed, points, setting, term):
    with pytest.raises(StudyError, match=term) as refused:
        read("wind-power", {"a": series([speed], unit="m/s")}, **FARM, points=points)
    assert refused.value.setting == setting


@pytest.mark.parametrize(
    ("name", "mean", "peak_months"), [("synthetic-demand", 14.5, {6, 7, 8}), ("synthetic-wind-speed", 9, {12, 1, 2})]
)
def test_synthetic_history_has_seasons_and_memory_and_says_what_it_is(name, mean, peak_months):
    synthetic, notes = read(name)
    values = synthetic.to_pandas()
    assert values.mean() == pytest.approx(mean)
    assert values.min() >= 0
    assert values.autocorr() > 0.9
    assert values.groupby(values.index.month).quantile(0.95).idxmax() in peak_months
    assert any("synthetic" in text for text in notes)


def test_years():
    kept, notes = read("years", {"a": series(range(30), step="month")}, of="a", first_year=2021, last_year=2021)
    assert (kept.values.tolist(), list(notes.values())) == (list(range(12, 24)), [18])


def test_a_grid_of_years_by_months():
    rows = [
        "YEAR;JAN;FEB;MAR;APR;MAY;JUN;JUL;AUG;SEP;OCT;NOV;DEC",
        "2001;" + ";".join(map(str, range(12, 24))),
        "2000;0.5;NA" + ";7" * 10,
    ]
    Path("grid.csv").write_text("\n".join(rows))
    grid, notes = read("monthly-grid", path="grid.csv", unit="MW")
    assert_allclose(grid.values, [0.5, nan, *[7] * 10, *range(12, 24)])
    assert (str(grid.step), f"{grid.times[13]:%F}", list(notes.values())) == ("month", "2001-02-01", [1])
