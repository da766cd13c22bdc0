"""`tailrace data inspect`, and the lines that it gives for a study."""

import csv
import gzip
import json
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.support.studies import read

TIMES = pd.date_range("2021-03-12", periods=60, freq="h")
VALUES = (1500 + 700 * np.sin(np.arange(60) / 4)).round(2)


def clean(time="%Y-%m-%d %H:%M", number="{}".format, delimiter=",", header=("time", "Last Ø [MW]")):
    rows = [header, *((f"{moment:{time}}", number(value)) for moment, value in zip(TIMES, VALUES, strict=True))]
    return "".join(delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) + "\n" for row in rows)


def inspected(cli, path, *options):
    done = cli("data", "inspect", path, "--json", *options)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def pasted(found):
    ((settings,),) = (series.values() for series in tomllib.loads(found["lines"]).values())
    return read(settings.pop("use"), **settings)[0]


def continental(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


DIALECTS = {
    "clean": clean(),
    **{
        encoding: clean().encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850", "mac-roman")
    },
    "decimal commas": clean(number=continental, delimiter=";"),
    "quoted decimal commas": clean(number=continental),
    "thousands": clean(number="{:,.2f}".format, delimiter="\t"),
    "spaces": clean(number=lambda value: continental(value).replace(".", "\N{NO-BREAK SPACE}"), delimiter=";"),
    "titles": "Load, hourly\nAs of 2021-04-01\n\n" + clean().replace("\n", "\n\n", 3),
    "a title with a date and a number": "2021-04-01,7\n\nAll areas\n" + clean(),
    "units": clean().replace("\n", "\n,(MW)\n", 1),
    "empty columns": "".join(f",{line.replace(',', ',,')},,\n" for line in clean().splitlines()),
    "wide digits": clean(number=lambda value: "".join(chr(0xFEE0 + ord(digit)) for digit in str(value))),
    "serial days": "time,Last Ø [MW]\n"
    + "".join(f"{44267 + hour / 24:.5f},{value}\n" for hour, value in enumerate(VALUES)),
    "header": clean(header=(" TIME ", "last  ø[mw]")),
    **{repr(end): clean().replace("\n", end) for end in ("\r", "\r\n", "\r\r\n")},
    **{
        spelling: clean(spelling)
        for spelling in (
            *("%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M", "%b %d, %Y %I%p"),
            *("%A, %d %B %Y %H:%M", "%Y%m%dT%H%M", "%Y/%m/%d %H:%M UTC", "%d/%m/%Y %H:%M+00:00", "%Y.%m.%d %H:%M"),
        )
    },
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_file_gives_what_its_clean_form_does(cli, dialect):
    content = DIALECTS[dialect]
    Path("a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    found = inspected(cli, "a.csv", "--column", "Last Ø [MW]")
    assert [found[key] for key in ("count", "missing", "start", "step")] == [60, 0, "2021-03-12T00:00:00+00:00", "hour"]
    for series in (
        pasted(found),
        read("table", path="a.csv", column="Last Ø [MW]", time="time", unit="MW", timezone="UTC")[0],
    ):
        assert series.to_pandas().to_dict() == dict(zip(TIMES.tz_localize("UTC"), VALUES, strict=True))


def test_a_workbook_json_no_header_and_a_column_of_clock_times(cli):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Read me"])
    sheet = workbook.create_sheet("Data")
    for row in (
        [],
        ["Hourly load"],
        [None, "day", "clock", "load"],
        *([None, time.date(), time.time(), value] for time, value in zip(TIMES, VALUES, strict=True)),
    ):
        sheet.append(row)
    workbook.save("a.xlsx")
    Path("a.json").write_text(
        json.dumps(
            {"data": {"load": [{"t": str(time), "load": value} for time, value in zip(TIMES, VALUES, strict=True)]}}
        )
    )
    Path("a.txt").write_text(
        "".join(
            f"{time:%Y%m%d};{time.hour + 1};{continental(value)}\n" for time, value in zip(TIMES, VALUES, strict=True)
        )
    )
    for path, column in (("a.xlsx", "load"), ("a.json", "load"), ("a.txt", "3")):
        assert pasted(inspected(cli, path, "--column", column)).to_pandas().to_dict() == dict(
            zip(TIMES.tz_localize("UTC"), VALUES, strict=True)
        )


@pytest.mark.parametrize(
    ("content", "cause", "remedy"),
    [
        (
            "day,x\n03/04/2020,1\n04/04/2020,2\n",
            "line 2.*day-month-year.*month-day-year.*time_format",
            ["--set", "time_format=%d/%m/%Y"],
        ),
        (
            "day;x\n2020-04-03;1,234\n2020-04-04;2,345\n",
            "line 2.*'1,234'.*decimal = ",
            ["--set", "decimal=,"],
        ),
        (
            "t,x\n" + "".join(f"2020-10-25 0{hour}:00,{at}\n" for at, hour in enumerate((1, 2, 2, 3))),
            "line 3.*--timezone",
            ["--timezone", "Europe/Oslo"],
        ),
        ("day,x\n2020-04-03,1\n2020-04-04,2\n2020-04-05,oops\n", "line 4.*'missing'", ["--set", 'missing=["oops"]']),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(cli, content, cause, remedy):
    Path("a.csv").write_text(content)
    refused = cli("data", "inspect", "a.csv")
    assert refused.exit_code == 2
    assert pd.Series([refused.stderr]).str.contains(cause).item(), refused.stderr
    assert inspected(cli, "a.csv", *remedy)["count"] >= 2


def test_gaps_duplicates_and_suspects_are_shown(cli):
    times = pd.date_range("2020-10-20", periods=400, freq="h")
    rows = pd.Series(1000 + 100 * np.sin(np.arange(400) / 4), times, name="x").round(1)
    rows["2020-10-25 02:00"] *= 2
    rows["2020-10-28 12:00"], rows["2020-10-29 12:00"] = 4000, -999
    rows["2020-11-01":"2020-11-02"] = 1000
    pd.concat([rows.drop(times[10:13]), rows[:1] + 1]).rename_axis("t").to_csv("a.csv")
    found = inspected(cli, "a.csv")
    assert [(gap["from"][:16], gap["steps"]) for gap in found["gaps"]] == [("2020-10-20T10:00", 3)]
    assert (found["duplicates"], found["settings"]["repeats"]) == (["2020-10-20T00:00:00"], "first")
    assert {each["kind"]: each["time"][5:] for each in found["suspicious"]} == {
        "doubled hour": "10-25 02:00",
        "spike": "10-28 12:00",
        "code": "10-29 12:00",
        "flat": "11-01 00:00",
    }
    printed = cli("data", "inspect", "a.csv").stdout
    assert all(part in printed for part in ("doubled hour", "--timezone", "[series.x]"))


# The other folders hold whole models, which are no files for `data inspect`.
SERIES_AND_TABLES = (
    "brazil",
    "denmark",
    "ethanol",
    "isone_load",
    "ndbc",
    "nz_inflows",
    "prices",
    "schwartz_smith",
    "turbine",
)


@pytest.mark.slow
def test_every_real_file_reads_and_its_lines_work(cli, real_data, monkeypatch):
    monkeypatch.setenv("TAILRACE_DATA", str(real_data))
    paths = [path for folder in SERIES_AND_TABLES for path in sorted((real_data / folder).iterdir())]
    for path in paths:
        found = inspected(cli, path, *(["--timezone", "Europe/Berlin"] if "CET" in path.name else []))
        assert found["count"], path
        if found["start"]:
            assert (~np.isnan(pasted(found).values)).sum() == found["kept"], path


def raw(path, column, delimiter, skip):
    """By the standard library alone."""
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    rows = [row for row in csv.reader(content.decode("utf-8-sig").splitlines(), delimiter=delimiter) if row][skip:]
    return [
        float(cell.replace(",", "."))
        for row in rows
        if (cell := row[column - 1]) not in ("", "MISSING", "EMPTY", "N/A")
    ]


@pytest.mark.parametrize(
    ("name", "column", "delimiter", "skip", "zone", "start", "suspects"),
    [
        (
            "isone_load/selected_data_ISONE.csv.gz",
            7,
            ",",
            1,
            "America/New_York",
            "2003-03-01T00:00:00-05:00",
            {"doubled hour": 12},
        ),
        ("isone_load/eia930_ISNE_original_2015-2020.csv.gz", 2, ",", 1, "UTC", "2015-07-01T05:00:00+00:00", {}),
        (
            "denmark/entsoe_total_load_DK2_2024.csv",
            3,
            ",",
            1,
            "Europe/Copenhagen",
            "2024-01-01T01:00:00+01:00",
            {"spike": 3},
        ),
        ("denmark/total_load_DE-LU_2022_CET_15min.csv.gz", 3, ",", 1, "Europe/Berlin", "2022-01-01T00:00:00+01:00", {}),
        ("denmark/Elspotprices.csv.gz", 5, ";", 1, "UTC", "2016-12-31T23:00:00+00:00", None),
        ("prices/PJM.csv.gz", 3, ";", 0, "America/New_York", "2011-01-02T00:00:00-05:00", None),
        ("nz_inflows/inflows.csv", 8, ",", 4, "UTC", "1970-01-01T00:00:00+00:00", {"copied year": 2}),
    ],
)
def test_real_files_against_a_plain_parse(cli, real_data, name, column, delimiter, skip, zone, start, suspects):
    found, values = (
        inspected(cli, real_data / name, "--column", column, "--timezone", zone),
        raw(real_data / name, column, delimiter, skip),
    )
    assert (found["count"], found["mean"], found["start"]) == (len(values), pytest.approx(np.mean(values)), start)
    assert suspects in (None, pd.Series([each["kind"] for each in found["suspicious"]]).value_counts().to_dict())


def test_local_and_utc_columns_of_one_real_file_give_one_series(real_data):
    by_utc, by_clock = (
        read(
            "table",
            path=real_data / "denmark/Elspotprices.csv.gz",
            column="SpotPriceEUR",
            unit="EUR",
            time=time,
            timezone="Europe/Copenhagen",
        )[0]
        for time in ("HourUTC", "HourDK")
    )
    assert by_utc.to_pandas().equals(by_clock.to_pandas())


def test_real_workbooks_against_pandas(cli, real_data):
    path = real_data / "ethanol/Table_10.3_Fuel_Ethanol_Overview.xlsx"
    stocks = pd.to_numeric(
        pd.read_excel(path, header=10, skiprows=[11], index_col=0)["Fuel Ethanol Stocks"], errors="coerce"
    ).dropna()
    assert (
        pasted(inspected(cli, path, "--column", "Fuel Ethanol Stocks")).to_pandas().tz_localize(None).to_dict()
        == stocks.to_dict()
    )
    path = real_data / "ethanol/d1-10ethanolprofitability.xlsx"
    assert pasted(inspected(cli, path, "--column", "Corn")).values == pytest.approx(
        pd.read_excel(path, "Data")["Corn"].to_numpy()
    )


def test_a_bad_first_row_is_not_taken_for_the_header_nor_a_workbooks_text_for_its_numbers(cli):
    Path("a.csv").write_text("day,x\n2020-01-01,oops\n2020-01-02,1\n2020-01-03,2\n")
    assert "line 2" in cli("data", "inspect", "a.csv").stderr
    days = pd.date_range("2020-01-01", periods=2)
    pd.DataFrame({"day": days, "number": [1.234, 2.345], "text": ["1.234", "2.345"]}).to_excel("a.xlsx", index=False)
    assert inspected(cli, "a.xlsx", "--column", "number")["minimum"] == 1.234
    assert "decimal = " in cli("data", "inspect", "a.xlsx", "--column", "text").stderr


DAYS = [f"2021-01-{day},{100 + day * day}" for day in range(13, 19)]


@pytest.mark.parametrize(
    ("lines", "options", "start", "mean"),
    [
        (["Hour Ending,x", "01/13/2021 01:00,1", "01/13/2021 02:00,4"], [], "2021-01-13T00", 2.5),
        (["t,x", "01/13/2021 23:00,1", "01/13/2021 24:00,4"], [], "2021-01-13T22", 2.5),
        (
            ["endTime,startTime,x", *(f"2021-01-13 0{at + 1}:00,2021-01-13 0{at}:00,{at * at}" for at in range(3))],
            [],
            "2021-01-13T00",
            5 / 3,
        ),
        (
            ["a,flow,b,price", "2021-01-01,1,2021-01-11,2", "2021-01-02,1,2021-01-12,5"],
            ["--column", "price"],
            "2021-01-11",
            3.5,
        ),
        (["Date,x", "31-Dec-68,1", "01-Jan-69,4"], [], "1968-12-31", 2.5),
        (["site,datetime,flow", "15s,20d,14n", *(f"0101,{day}" for day in DAYS)], [], "2021-01-13", 343.1667),
        (["Time,Load", "UTC,kW", *DAYS], ["--column", "Load"], "2021-01-13", 343.1667),
        (["#,Date,kW", *(f"{at},{day}" for at, day in enumerate(DAYS, 1))], ["--column", "kW"], "2021-01-13", 343.1667),
        (["timestamp,x", "1610496000,1", "1610499600,4"], ["--set", "time_format=%s"], "2021-01-13T00", 2.5),
        (
            ["t,x", "2021-07-13 01:00 CEST,1", "2021-07-13 02:00 CEST,4"],
            ["--timezone", "Europe/Oslo"],
            "2021-07-13T00",
            2.5,
        ),
    ],
)
def test_layouts_that_could_be_misread(cli, lines, options, start, mean):
    Path("a.csv").write_text("\n".join(lines))
    found = inspected(cli, "a.csv", *options)
    assert (found["start"][: len(start)], pasted(found).values.mean()) == (start, pytest.approx(mean))


def test_water_years_and_rows_that_share_their_times_are_not_guessed_at(cli):
    Path("a.csv").write_text(
        "Water Year,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep\n2001," + ",".join(map(str, range(12)))
    )
    assert "year_is = " in cli("data", "inspect", "a.csv").stderr
    for meaning, year in (("first", 2001), ("last", 2000)):
        series = pasted(inspected(cli, "a.csv", "--set", f"year_is={meaning}"))
        assert (f"{series.times[0]:%Y-%m}", series.values.tolist()) == (f"{year}-10", list(range(12)))
    Path("a.csv").write_text(
        "date,slot,x\n" + "".join(f"2021-01-13,{period},{period * period}\n" for period in range(1, 49))
    )
    assert "--set period=" in cli("data", "inspect", "a.csv").stderr
