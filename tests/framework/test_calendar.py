import numpy as np
import pandas as pd
import pytest

from tailrace import Interval, StudyError, Zone, convert


def year(number, step):
    return step.grid(pd.Timestamp(number, 1, 1, tz="UTC"), pd.Timestamp(number, 12, 31, 23, 59, tz="UTC"))


@pytest.mark.parametrize(
    ("name", "count"), [("10min", 52560), ("hour", 8760), ("day", 365), ("week", 52), ("month", 12)]
)
def test_a_year_has_each_period_once(name, count):
    step = Interval.parse(name)
    assert (step.per_year, str(step)) == (count, name)
    assert step.period(year(2023, step)).tolist() == list(range(count))
    assert step.end(year(2024, step))[:-1].equals(year(2024, step)[1:])


def test_29_february_repeats_the_28th_and_shifts_nothing():
    hour = Interval.parse("hour")
    day = hour.period(year(2024, hour)).reshape(366, 24)
    assert np.array_equal(day[59], day[58])
    assert np.delete(day, 59, axis=0).ravel().tolist() == list(range(8760))


@pytest.mark.parametrize("text", ["7h", "0min", "fortnight"])
def test_a_step_must_fit_the_calendar(text):
    with pytest.raises(ValueError, match="step"):
        Interval.parse(text)


@pytest.mark.parametrize(
    ("name", "hours"), [("America/New_York", -5), ("Pacific/Auckland", 12), ("Europe/Dublin", 0), ("UTC+05:30", 5.5)]
)
def test_standard_time_is_the_winters(name, hours):
    assert Zone(name).standard(2020).utcoffset(None) == pd.Timedelta(hours=hours)


def test_a_misspelt_zone_gets_the_nearest():
    with pytest.raises(ValueError, match="'America/New_York'"):
        Zone("America/NewYork")


@pytest.mark.parametrize(
    ("unit", "to", "factor"),
    [("MW", "GW", 1e-3), ("knot", "m/s", 1852 / 3600), ("m3/s", "l/s", 1000), ("NOK", "NOK", 1)],
)
def test_units_convert(unit, to, factor):
    assert convert([2.0], unit, to) == pytest.approx([2 * factor])


@pytest.mark.parametrize(
    ("unit", "message"), [("MWh", "different things"), ("megawot", "not a unit"), ("5 +", "not a unit")]
)
def test_units_that_do_not_convert_are_refused(unit, message):
    with pytest.raises(StudyError, match=message):
        convert([1], unit, "GW")
