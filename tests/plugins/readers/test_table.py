import gzip
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace import StudyError
from tests.support.studies import read

CLEAN = "time,site,load\n2020-01-01 00:00,Malmö,1200.5\n2020-01-01 01:00,Malmö,980\n2020-01-01 02:00,Malmö,-3.25\n"


def table(content, **settings):
    Path("load.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    defaults = {"path": "load.csv", "column": "load", "unit": "MW", "time": "time", "timezone": "UTC"}
    return read("table", **defaults | settings)


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (CLEAN, {}),
        (gzip.compress(CLEAN.encode(), mtime=0), {}),
        (CLEAN.encode("utf-8-sig"), {}),
        (CLEAN.encode("utf-16"), {}),
        (CLEAN.encode("cp1252"), {"encoding": "cp1252"}),
        (CLEAN.replace("load", "Нагрузка").replace("ö", "o").encode("cp1251"), {"column": "нагрузка"}),
        (CLEAN + "2020-01-01 01:00,Lund,5\n", {"where": {"site": "Malmö"}}),
        (CLEAN.replace("\n", "\r\r\n"), {}),
        (CLEAN.replace("\n", "\r"), {}),
        (CLEAN.replace(",", "\t"), {}),
        (CLEAN.replace(",", ";").replace(".", ","), {}),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"), {}),
        (CLEAN.replace("1200.5", '"1,200.5"'), {}),
        (CLEAN.replace(",", " , ").replace("load", "LOAD"), {}),
        (CLEAN.replace("\n", ",,\n"), {}),
        ("Load in Malmö, hourly\n\n" + CLEAN + ",,\n# end\n", {}),
        ("\n".join(np.array(CLEAN.splitlines())[[0, 3, 2, 1]]), {}),
        (CLEAN.replace("2020-01-01", "2020/1/1"), {}),
        (CLEAN.replace("2020-01-01", "01.01.2020"), {"time_format": "%d.%m.%Y %H:%M"}),
        (CLEAN.replace(":00,", ":00:00Z,"), {"timezone": None}),
        (CLEAN.replace("02:", "03:").replace("01:", "02:").replace("00:", "01:"), {"stamp": "end"}),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(content, settings):
    series, _ = table(content, **settings)
    assert series.values.tolist() == [1200.5, 980, -3.25]
    assert series.times.equals(pd.date_range("2020-01-01", periods=3, freq="h", tz="UTC"))


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (CLEAN.replace("980", "9x0"), {}, r"load.csv, line 3, column 'load': '9x0'.*'missing'"),
        ("load,time\n1,2020-01-01\n#DIV/0!,2020-01-02\n", {}, "line 3, column 'load': '#DIV/0!'"),
        ("time,load\n2018-12-31,1\n2019-01-07,2\n2019-01-14,2\n", {}, "line 2, column 'time': '2018-12-31'.*1 January"),
        (
            "time,load\n2020-01-05,1\n2020-01-12,2\n",
            {"stamp": "end"},
            "line 2, column 'time': '2020-01-05'.* end .*week",
        ),
        (CLEAN + "Total,,5\n", {}, "line 5.*footer_rows = 1"),
        (CLEAN.replace("980", "inf"), {}, "line 3, column 'load': 'inf'.*decimal mark"),
        (CLEAN.replace("980", "1e999"), {}, "line 3, column 'load': '1e999'.*1e20"),
        (CLEAN.replace("1200.5", "1,200.5"), {}, "line 2: .* 4 cells.* 3"),
        (CLEAN.replace(",Malmö,980", ""), {}, "line 3: .* 1 cell"),
        ("time;load\n2020-01-01;1.234\n2020-01-02;980\n", {}, "line 2.*decimal = "),
        ('time,load\n2020-01-01,"1,234"\n2020-01-02,980\n', {}, "line 2.*decimal = "),
        (CLEAN.replace("2020-01-01", "03/04/2020"), {}, "line 2.*time_format"),
        (CLEAN.replace("2020-01-01", "03-04-20"), {}, "line 2.*time_format"),
        (CLEAN.replace("2020-01-01 01:00", "now"), {}, "line 3, column 'time': 'now'"),
        (CLEAN, {"time_format": "%Q"}, "load.csv: .*%Q"),
        (CLEAN.replace("01:00", "01:00+01:00"), {}, "line 3.*UTC offset"),
        (CLEAN, {"timezone": None}, "timezone = "),
        (CLEAN + "2020-01-01 01:00,,5\n", {}, r"980 \(load.csv, line 3\) and 5 \(load.csv, line 5\)"),
        (CLEAN + "2020-01-01 04:20,,5\n", {}, "line 5, column 'time'.* start .*hour"),
        (CLEAN + "9020-01-01 04:00,,5\n", {}, "9020"),
        (CLEAN.replace("site", "load"), {}, "'load'.* 2 or 3"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "line 2: .*utf-8.*encoding"),
        (CLEAN, {"where": {"site": "Malmo"}}, "'Malmo'.*'Malmö'"),
        (CLEAN, {"column": 4}, "column 4.* 1 to 3"),
        (CLEAN, {"header_rows": 0}, "by its number"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0", {}, r"Excel.*\.xlsx"),
        (
            "time,load\n"
            + "".join(
                f"2020-01-01 {a} - 2020-01-01 {b},1\n" for a, b in pairwise(["01:00", "02:00", "03:00", "03:15"])
            ),
            {},
            "line 4.* 1:00:00",
        ),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "gzip.*damaged"),
        ("", {}, "empty"),
        ("time,load\n", {}, "no rows"),
        ("time,load\n2020-01-01,NA\n2020-01-02,\n", {}, "no values"),
        (
            'time,load,remark\n2020-01-01,1,"so\n2020-01-02,2,\n2020-01-03,3,\n',
            {},
            "line 2: .*quotation mark",
        ),
        ("time,hour,load\n2020-01-01,23,1\n2020-01-01,24,1\n", {"hour": "hour", "stamp": "start"}, 'stamp = "end"'),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(content, settings, message):
    with pytest.raises(StudyError, match=message):
        table(content, **settings)


def test_every_row_that_is_not_used_is_counted():
    rows = ["00:00,1", "01:00,NA", "02:00,-999", "03:00,4", "03:00,4", "05:00,6", "05:00,8"]
    content = "A title\ntime,load\n\n" + "".join(f"2020-01-01 {row}\n" for row in rows)
    series, notes = table(content, missing=["NA", -999], repeats="mean")
    np.testing.assert_equal(series.values, [1, np.nan, np.nan, 4, np.nan, 7])
    assert list(notes.values()) == [1, 1, 2, 1, 1]
    assert [gaps.tolist() for gaps in series.gaps()] == [[1, 4], [2, 1]]


@given(st.lists(st.floats(-1e20, 1e20, exclude_min=True, exclude_max=True), min_size=2, max_size=20))
def test_numbers_come_back_exactly(values):
    days = pd.date_range("2020-02-20", periods=len(values))
    series, _ = table("time,load\n" + "".join(f"{day:%F},{value!r}\n" for day, value in zip(days, values, strict=True)))
    assert series.values.tolist() == values


def test_a_value_of_1e20_is_infinite_and_is_refused_unless_it_marks_a_gap():
    text = "time,load\n2020-01-01,1\n2020-01-02,1e20\n2020-01-03,3\n"
    with pytest.raises(StudyError, match=r"line 3.*infinite.*'missing'"):
        table(text)
    np.testing.assert_equal(table(text, missing=[1e20])[0].values, [1, np.nan, 3])


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Copenhagen", "Australia/Sydney"])
@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize(("stamp", "newest_first"), [("start", False), ("start", True), ("end", False)])
def test_short_long_and_leap_days_lose_and_shift_nothing(zone, step, stamp, newest_first):
    starts = pd.date_range("2020-02-27", "2020-11-05", freq=step, tz="UTC")
    clock = starts.tz_convert(zone).tz_localize(None) + pd.Timedelta(starts.freq) * int(stamp == "end")
    rows = pd.DataFrame({"time": clock, "load": range(len(starts))})[:: -1 if newest_first else 1]
    series, notes = table(rows.to_csv(index=False), timezone=zone, stamp=stamp)
    assert (series.times == starts).all()
    assert series.values.tolist() == list(range(len(starts)))
    assert notes == {}


@pytest.mark.parametrize("step", ["h", "15min"])
def test_ends_may_be_stamped_by_the_clock_after_it_changes(step):
    ends = pd.date_range("2020-03-07", "2020-11-03", freq=step, tz="UTC")
    rows = pd.DataFrame({"time": ends.tz_convert("America/New_York").tz_localize(None), "load": range(len(ends))})
    series, _ = table(rows.to_csv(index=False), timezone="America/New_York", stamp="end")
    assert (series.times == ends - ends.freq).all()
    assert series.values.tolist() == list(range(len(ends)))


def test_a_file_with_24_rows_every_day():
    def day(date, loads, **settings):
        content = "time,hour,load\n" + "".join(f"{date},{hour},{load}\n" for hour, load in enumerate(loads, 1))
        return table(content, hour="hour", stamp="end", timezone="America/New_York", **settings)

    with pytest.raises(StudyError, match=r"line 3.*skip.*clock_changes"):
        day("2014-03-09", [10, 11, 12, 13])
    with pytest.raises(StudyError, match=r"line 3.*repeat.*clock_changes"):
        day("2014-11-02", [10, 22, 12, 13])
    spring, notes = day("2014-03-09", [10, 11, 12, 13], clock_changes="drop")
    assert (spring.values.tolist(), list(notes.values())) == ([10, 12, 13], [1])
    assert day("2014-03-09", [10, 11, "", 13])[0].values.tolist() == [10, 11, 13]
    autumn, notes = day("2014-11-02", [10, 22, 12, 13], clock_changes="drop")
    np.testing.assert_equal(autumn.values, [10, np.nan, np.nan, 12, 13])
    assert (str(autumn.times[-1]), list(notes.values())) == ("2014-11-02 03:00:00-05:00", [1])


@pytest.mark.parametrize(
    ("dates", "stamp"), [(["01-01", "02-01", "03-01"], "start"), (["01-31", "02-29", "03-31"], "end")]
)
def test_months(dates, stamp):
    series, _ = table("time,load\n" + "".join(f"2020-{date},1\n" for date in dates), stamp=stamp, timezone=None)
    assert (str(series.step), series.times.strftime("%m-%d").tolist()) == ("month", ["01-01", "02-01", "03-01"])


def test_a_pattern_joins_files():
    for year in (2019, 2020):
        Path(f"load-{year}.csv").write_text(f"time,load\n{year}-11-01,{year}\n{year}-12-01,0\n")
    series, _ = table("", path="load-*.csv")
    assert (len(series.values), series.values[0], series.values[12]) == (14, 2019, 2020)


def test_weeks_under_a_header_of_several_rows_with_weighted_columns():
    content = (
        "% made up\nLAKE,,north,south\nREGION,,A,B\nYEAR,WEEK,,\n2019,52,1,10\n2020,1,2,20\n2020,2,3,NA\n2020,3,4,40\n"
    )
    settings = {"column": {"north": 2, "south": 0.5}, "time": "year", "week": "week", "header_rows": 3}
    series, _ = table(content, **settings)
    np.testing.assert_equal(series.values, [7, 14, np.nan, 28])
    assert (str(series.step), f"{series.times[0]:%F}") == ("week", "2019-12-24")
    with pytest.raises(StudyError, match=r"line 5, column 'week': '53'.* 1 to 52"):
        table(content.replace("52", "53"), **settings)
