"""Reading time and memory, from the size of the largest sample file to ten times that."""

import json
import tempfile

import numpy as np
import pandas as pd

from tests.benchmarks.measure import machine, measure

# The rows of the longest real table, of the longest buoy file, and the cells of the largest worksheet over four.
ROWS = {"csv": 104_000, "continental.csv": 104_000, "ndbc.txt": 53_000, "xlsx": 3_600}

# Linux's own high-water mark, since getrusage's is inherited from the parent, which has just written the file.
READ = """
import json, re, sys, time
from tests.support.studies import read
import openpyxl
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
reader, settings = json.loads(sys.argv[1])
read("synthetic-inflow", years=1)
before, started = peak(), time.perf_counter()
read(reader, **settings)
print(time.perf_counter() - started, peak() - before)
"""


def write(kind, rows, path):
    times = pd.date_range("1990-01-01", periods=rows, freq="15min")
    frame = pd.DataFrame(
        {"time": times, **dict(zip("xyz", (15_000 * np.random.default_rng(0).random((3, rows))).round(1), strict=True))}
    )
    if kind == "ndbc.txt":
        frame = pd.DataFrame(
            {
                "#YY": times.year,
                "MM": times.month,
                "DD": times.day,
                "hh": times.hour,
                "mm": times.minute,
                "WSPD": frame.x / 1000,
            }
        )
        frame.assign(**dict.fromkeys(["GST", "WVHT", "DPD", "APD", "MWD", "PRES", "ATMP"], 99.0)).to_csv(
            path, sep=" ", index=False
        )
        return "ndbc", {"path": path}
    if kind == "xlsx":
        frame.to_excel(path, index=False, engine="openpyxl")
    else:
        dialect = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"} if kind != "csv" else {}
        frame.to_csv(path, index=False, **dialect)
    return "table", {"path": path, "column": "x", "time": "time", "unit": "MW", "timezone": "UTC"}


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        for kind, rows in ROWS.items():
            for times in (1, 3, 10):
                reading = write(kind, rows * times, f"{folder}/{times}.{kind}")
                seconds, mebibytes = map(float, measure("-c", READ, json.dumps(reading))[2].split())
                print(f"{kind}, {rows * times:,} rows: {seconds:.2f} s, {mebibytes:.0f} MiB")
