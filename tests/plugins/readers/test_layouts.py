"""One series, written as publishers write theirs. What `data inspect` prints must read it back."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tailrace import StudyError
from tests.support.studies import read, series

HOUR = pd.Timedelta(hours=1)
# Days around a change of the clocks, or around none, each with one that shows which number is the month.
SPANS = [
    ("Europe/Berlin", "2021-03-27"),
    ("Europe/Berlin", "2021-10-30"),
    ("Europe/London", "2019-10-26"),
    ("America/Chicago", "2021-03-13"),
    ("America/Chicago", "2006-10-28"),
    ("Australia/Sydney", "2006-10-28"),
    ("Asia/Kolkata", "2020-02-28"),
]


def count_in_day(starts):
    return pd.Series(1, starts).groupby(starts.date).cumsum().to_numpy()


def is_repeat(starts):
    return starts.tz_localize(None).duplicated()


def hour_ending(starts, mark):
    return [
        f"{start:%m/%d/%Y} {start.hour + 1:02}:00{mark * bool(again)}"
        for start, again in zip(starts, is_repeat(starts), strict=True)
    ]


# Each gives the columns of times, from the local starts of hours.
LAYOUTS = {
    "offsets": lambda starts: {"time": starts.strftime("%FT%R%z")},
    "abbreviations": lambda starts: {"time": starts.strftime("%F %R %Z")},
    "from and to": lambda starts: {
        "alkaen": starts.strftime("%d.%m.%Y %R"),
        "asti": (starts + HOUR).strftime("%d.%m.%Y %R"),
    },
    "to and from": lambda starts: {"fin": (starts + HOUR).strftime("%F %R"), "début": starts.strftime("%F %R")},
    "to a minute before": lambda starts: {"od": starts.strftime("%F %R"), "do": starts.strftime("%F %H:59")},
    "clocks from and to": lambda starts: {
        "Datum": starts.strftime("%d.%m.%Y"),
        "bis": (starts + HOUR).strftime("%R"),
        "von": starts.strftime("%R"),
    },
    "named offsets": lambda starts: {"time": starts.strftime("%F %R UTC%z")},
    "an end alone": lambda starts: {"Date de fin": (starts + HOUR).strftime("%F %R")},
    "midnight ends the date": lambda starts: {
        "Date": starts.strftime("%F"),
        "Hour Ending": [f"{(hour + 1) % 24:02}:00" for hour in starts.hour],
    },
    "DST mark": lambda starts: {"Hour Ending": hour_ending(starts, " DST")},
    "no mark": lambda starts: {"HourEnding": hour_ending(starts, "")},
    "hours counted": lambda starts: {"Date": starts.strftime("%F"), "Hour": count_in_day(starts)},
    "hour 25 in its place": lambda starts: {
        "OPR_DT": starts.strftime("%F"),
        "OPR_HR": np.where(is_repeat(starts), 25, starts.hour + 1),
    },
    "periods": lambda starts: {"SettlementDate": starts.strftime("%d-%b-%Y"), "Period": count_in_day(starts)},
    "hour ranges": lambda starts: {
        "Date": starts.strftime("%d-%m-%Y"),
        "Hours": [f"{hour:02}\N{NO-BREAK SPACE}-\N{NO-BREAK SPACE}{(hour + 1) % 24:02}" for hour in starts.hour],
    },
    "split": lambda starts: {"Year": starts.year, "Month": starts.month, "Day": starts.day, "Hour": starts.hour},
    "split, by name and period": lambda starts: {
        "Tag": starts.day,
        "Monat": starts.strftime("%b"),
        "Jahr": starts.year,
        "Period": count_in_day(starts),
    },
}
ABOVE = ["", "Hourly load (made up)\n\n", "# note: a, b; c\n" * 150, "Source,Latitude\nNone,40.5\n"]
BELOW = [
    "",
    "\nLoad: at the meter (MW)\nMade up, 2001-2021\n",
    "Source: nobody\n",
    "Nobody answers for any use of these data\n",
    "# end\n",
]
HEADINGS = {
    "Load (net) [MW]": "MW",
    "load_kw": "kW",
    "Total (North)": "unknown",
    "price_eur_mwh": "EUR/MWh",
    "x": "unknown",
}


def pasted(cli, *options):
    done = cli("data", "inspect", "a", "--json", *options)
    assert done.exit_code == 0, done.stderr
    lines = json.loads(done.stdout)["lines"]
    study = tomllib.loads(f'seed = 1\n{lines}\n[system]\nuse = "x"')
    assert list(study) == ["seed", "series", "system"]
    (settings_,) = study["series"].values()
    return read(settings_.pop("use"), **settings_)[0]


@pytest.mark.parametrize(
    "layout", [pytest.param(name, marks=[pytest.mark.slow] * bool(at % 4)) for at, name in enumerate(LAYOUTS)]
)
@settings(max_examples=7)
@example(SPANS[1], ",", "", "", "x", False, False)
@example(SPANS[3], ",", "", "", "x", False, False)
@given(*map(st.sampled_from, (SPANS, ",;\t", ABOVE, BELOW, list(HEADINGS))), st.booleans(), st.booleans())
def test_pasted_lines_give_the_series(cli, layout, span, delimiter, above, below, heading, has_ids, is_parquet):
    zone, first = span
    starts = pd.date_range(first, pd.Timestamp(first) + 3 * 24 * HOUR, freq="h", tz=zone, inclusive="left")
    values = (1000 + 500 * np.sin(np.arange(len(starts)))).round(2)
    table, options = pd.DataFrame(LAYOUTS[layout](starts)).assign(**{heading: values}), ["--timezone", zone]
    if has_ids:
        sites = [
            table.assign(site="a b", key=7001, node_id=1),
            table.assign(site="c", key=7002, node_id=2, **{heading: 0.5}),
        ]
        table = pd.concat(sites).sort_index(kind="stable")[["node_id", "site", "key", *table]]
        options += ["--set", 'where={site="a b"}']
    if is_parquet:
        table.to_parquet("a", index=False)
    else:
        text = table.to_csv(sep=delimiter, index=False, decimal="," if delimiter == ";" else ".")
        Path("a").write_text(above.replace(",", delimiter) + text + below)
    found = pasted(cli, *options)
    assert (found.unit, found.values.tolist()) == (HEADINGS[heading], values.tolist())
    assert (found.times == starts).all()


@pytest.mark.parametrize("span", SPANS[3:5])
@pytest.mark.parametrize("layout", ["hours counted", "hour 25 in its place", "midnight ends the date", "split"])
def test_intervals_within_an_hour(cli, layout, span):
    zone, first = span
    starts = pd.date_range(first, pd.Timestamp(first) + 3 * 24 * HOUR, freq="15min", tz=zone, inclusive="left")
    hours = pd.DataFrame(LAYOUTS[layout](starts[::4]))
    values = (1000 + 500 * np.sin(np.arange(len(starts)))).round(2)
    rows = hours.loc[hours.index.repeat(4)].assign(**{"Delivery Interval": starts.minute // 15 + 1, "x": values})
    rows.to_csv("a", index=False)
    found = pasted(cli, "--timezone", zone)
    assert found.values.tolist() == values.tolist()
    assert (found.times == starts).all()


@pytest.mark.parametrize(
    ("rows", "step", "cause"),
    [
        ("0,1|0,2|1,13", None, "line 4, column 'p': '13'.* 1 to 12"),
        ("0,1|0,2|0,3", None, 'step = "15min"'),
        ("0,1|0,2|0,3", "30min", "line 4, column 'p': '3'"),
        ("0:30,1|0:30,2", None, "line 2, column 'h': '0:30'"),
    ],
)
def test_intervals_that_fit_no_hour_are_refused(rows, step, cause):
    text = "|".join(f"2021-06-01,{row},5" for row in rows.split("|"))
    with pytest.raises(StudyError, match=cause):
        table(f"day,h,p,x|{text}", time="day", hour="h", period="p", step=step)


def table(text, **settings_):
    Path("a").write_text(text.replace("|", "\n"))
    return read("table", **{"path": "a", "column": "x", "unit": "MW", "timezone": "Europe/Berlin"} | settings_)


@pytest.mark.parametrize(("first", "periods"), [("2021-03-28", 46), ("2021-06-01", 48), ("2021-10-31", 50)])
def test_settlement_periods_in_any_order(first, periods):
    rows = "|".join(f"{first},{period},{period}" for period in range(periods, 0, -1))
    found, _ = table(f"day,p,x|{rows}", time="day", period="p", timezone="Europe/London")
    assert found.values.tolist() == list(range(1, periods + 1))
    assert (found.times == pd.date_range(first, periods=periods, freq="30min", tz="Europe/London")).all()


@pytest.mark.parametrize("marks", [(" CEST", " CET"), ("A", "B"), ("", " DST"), ("", "*"), ("", "X")])
def test_a_mark_says_which_of_two_hours_a_row_is_wherever_it_stands(marks):
    rows = [
        f"2021-10-31 02:00{marks[1]},3",
        "2021-10-31 01:00,1",
        f"2021-10-31 02:00{marks[0]},2",
        "2021-10-31 03:00,4",
    ]
    assert table("t,x|" + "|".join(rows), time="t")[0].values.tolist() == [1, 2, 3, 4]


def test_a_repeated_hour_in_rows_of_no_order_is_warned_of():
    hours = pd.date_range("2021-10-30", periods=72, freq="h", tz="Europe/Berlin").tz_localize(None)
    rows = pd.DataFrame({"t": hours, "x": range(72)})
    for ordered, warned in ((rows, False), (rows[::-1], False), (rows.sample(frac=1, random_state=0), True)):
        notes = table(ordered.to_csv(index=False), time="t")[1]
        assert [note.startswith("a, line ") for note in notes] == [True] * warned


@pytest.mark.parametrize(("names", "late"), [("from,to", 0), ("HourUTC,HourDK", 1), ("trade time,delivery time", 1)])
def test_only_a_column_of_ends_gives_way_to_the_one_beside_it(names, late):
    rows = "|".join(f"2021-01-13 0{at}:00,2021-01-13 0{at + 1}:00,1" for at in range(5))
    assert table(f"{names},x|{rows}", time=2)[0].times[0].hour == late
    assert table(f"{names},x|{rows}", time=2, stamp="start")[0].times[0].hour == 1


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("how", ["mean", "sum"])
def test_a_change_of_step_keeps_each_hours_mean_or_sum(stamp, order, how):
    fine = pd.Series(np.arange(96.0) ** 2, pd.date_range("2021-01-13", periods=96, freq="15min"))
    hourly = fine.resample("h").agg(how)
    (coarse, _), (_, rest) = [(hourly[:12], fine[:48]), (hourly[12:], fine[48:])][::order]
    rows = pd.concat([coarse.shift(int(stamp == "end"), "h"), rest.shift(int(stamp == "end"), "15min")]).sort_index()
    text = rows.rename("x").rename_axis("t").to_csv()
    assert table(text, time="t", stamp=stamp, step_changes=how)[0].values == pytest.approx(hourly.to_numpy())
    with pytest.raises(StudyError, match="step_changes = "):
        table(text, time="t", stamp=stamp)


def test_values_with_no_times(cli):
    found, _ = table("x|NA|1|2|3", start="2021-10-31 01:00", step="hour")
    assert found.values.tolist() == [1, 2, 3]
    assert f"{found.times[-1]:%R %z}" == "03:00 +0100"
    Path("a").write_text("5\n6.5\n7\n")
    found = pasted(cli, "--set", "start=2020-12-01", "--set", "step=month")
    assert (found.values.tolist(), f"{found.times[-1]:%F}") == ([5, 6.5, 7], "2021-02-01")


@pytest.mark.parametrize(
    ("text", "settings_", "message"),
    [
        ("x|1||3", {"start": "2021-01-01", "step": "day"}, "line 3: .*NA"),
        ("5|6", {"start": "2021-01-01", "step": "day", "column": 1}, "^header_rows: "),
        ("x|1", {"start": "2021-01-02", "step": "month"}, "^start: .*month"),
        ("x|1", {"start": "soon", "step": "day"}, "^start: .*2030-01-01"),
        ("x|1", {"start": "2021-01-01"}, "start .*step.*time_format"),
        ("x|1", {}, "time,.* start and step"),
        ("d,p,x|2021-06-01,49,1", {"time": "d", "period": "p", "step": "30min"}, "line 2, column 'p': '49'.*Berlin"),
        ("d,p,x|2021-06-01,1,1|2021-06-01,2,1", {"time": "d", "period": "p"}, 'step = "30min"'),
        ("d,h,x|2021-06-01,24,1|2021-06-01,25,1", {"time": "d", "hour": "h"}, "line 3, column 'h': '25'.*Berlin"),
        ("d,h,x|2021-10-31,24,1|2021-10-31,25,1", {"time": "d", "hour": "h"}, "line 3, column 'h': '25'.*hour 25"),
        ("y,m,d,x|2021,2,28,1|2021,2,29,1", {"time": ["y", "m", "d"]}, "line 3, column 'd': '29'"),
        ("t,x|2021-01-01,1|2021-01-02,2||2021-01-03", {"time": "t"}, "line 5: .* 1 cell"),
        ("t,x|2021-01-01,1||Note: so|2021-01-02,2|2021-01-03,3", {"time": "t"}, "line 4: .* 1 cell"),
    ],
)
def test_what_cannot_be_placed_is_refused(text, settings_, message):
    with pytest.raises((StudyError, ValueError)) as refused:
        table(text, **settings_)
    assert re.search(message, f"{getattr(refused.value, 'setting', None)}: {refused.value}")


def test_a_file_of_ids_alone_gives_no_series(cli):
    Path("a").write_text("day,site_no\n2021-01-13,5\n2021-01-14,8\n")
    refused = cli("data", "inspect", "a")
    assert (refused.exit_code, " ids" in refused.stderr) == (2, True)


def test_a_column_of_minutes_may_come_first(cli):
    rows = "".join(f"{30 * (at % 2)},{at // 2},13,1,2021,{at * at}.5\n" for at in range(12))
    Path("a").write_text(f"Minute,Hour,Day,Month,Year,x\n{rows}")
    found = pasted(cli, "--timezone", "UTC")
    assert (str(found.step), found.values.tolist()) == ("30min", [at * at + 0.5 for at in range(12)])


@pytest.mark.parametrize(
    ("unit", "step", "amount", "total"),
    [
        ("MW", "15min", "MWh", 48),
        ("W/m2", "30min", "Wh/m2", 48),
        ("GW", "day", "GWh", 48),
        ("m3/s", "hour", "m3", 2 * 86_400),
        ("GWh/day", "hour", "GWh", 2),
        ("MWh", "15min", "MWh", 2 * 96),
        ("EUR/MWh", "hour", "EUR/MWh", 48),
    ],
)
def test_the_sum_of_a_rate_is_an_amount_whatever_its_step(unit, step, amount, total):
    daily, _ = read("resample", {"a": series([2] * 96, step=step, unit=unit)}, of="a", step="day", how="sum")
    assert (daily.unit, daily.values[0]) == (amount, pytest.approx(total))


def test_readings_of_power_have_no_sum():
    readings, _ = table("t,x|2021-01-13 00:07,1|2021-01-13 00:31,2", time="t", stamp="instant")
    with pytest.raises(StudyError, match="MW") as refused:
        read("resample", {"a": readings}, of="a", step="hour", how="sum")
    assert refused.value.setting == "how"


@pytest.mark.parametrize("step", ["h", "D", "MS"])
@pytest.mark.parametrize("form", ["csv", "parquet", "csv in UTC"])
def test_what_pandas_writes_of_a_series_with_a_zone(cli, step, form):
    starts = pd.date_range("2023-10-01" if step == "MS" else "2023-10-28", periods=40, freq=step, tz="Europe/Berlin")
    frame = pd.DataFrame({"load (MW)": np.arange(40.0) ** 2}, starts.tz_convert("UTC") if "UTC" in form else starts)
    frame.to_parquet("a") if form == "parquet" else frame.to_csv("a")
    found = pasted(cli, "--timezone", "Europe/Berlin")
    assert (found.unit, found.values.tolist()) == ("MW", frame["load (MW)"].tolist())
    assert (found.times == starts).all() if step == "h" else (found.times.date == starts.date).all()


@pytest.mark.parametrize(
    ("header", "row", "is_doubted"),
    [
        ("t", "{} EST", True),
        ("Time (EST)", "{}", True),
        ("t,tz", "{},UTC", True),
        ("t", "{} EDT", False),
        ("Time (EST/EDT)", "{}", False),
    ],
)
def test_a_zone_in_the_file_that_is_not_the_studys_is_warned_of(cli, header, row, is_doubted):
    Path("a").write_text(
        f"{header},x\n" + "".join(f"{row.format(f'2023-07-13 0{at}:00')},{at * at}\n" for at in range(4))
    )
    found = json.loads(cli("data", "inspect", "a", "--json", "--timezone", "America/New_York").stdout)
    assert ["EDT" in text and "America/New_York" in text for text in found["warnings"]] == [True] * is_doubted
    assert found["lines"].startswith("[series.x]")


def test_one_column_with_decimal_commas(cli):
    Path("a").write_text("load\n5,5\n6,5\n7\n")
    assert pasted(cli, "--set", "start=2020-12-01", "--set", "step=day").values.tolist() == [5.5, 6.5, 7]


def test_a_first_row_whose_time_is_spoilt_is_not_taken_for_a_header(cli):
    Path("a").write_text("day,x\n**2021-01-13**,1\n2021-01-14,4\n2021-01-15,9\n2021-01-16,2\n")
    assert "line 2, column 'day'" in cli("data", "inspect", "a").stderr
