"""Small studies, and ways to try one component."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import tailrace
from tailrace._host.hooks import CONTRACTS
from tailrace._host.registry import Registry

ROOT = Path(__file__).parents[2]

SMALL = """\
name = "small"
seed = 1

[series.load]
use = "table"
path = "load.csv"
column = "load"
unit = "GW"
time = "day"

[input]
use = "quantile-fourier"
series = "load"
quantiles = [0.25, 0.5, 0.75]
last_year = 2003
outcomes = 5

[system]
use = "thermal-backup"
units = 6

[[evaluators]]
use = "backtest"

[[evaluators]]
use = "monte-carlo"
paths = 20

[cases.neutral]

[cases.averse]
objective = { use = "mean-cvar", lambda = 1.0, alpha = 0.1 }
"""


def write_study(text=SMALL, name="study.toml"):
    """A study of five years of made-up daily load, in the working folder."""
    days = pd.date_range("2001-01-01", "2005-12-31")
    noise = np.convolve(np.random.default_rng(0).normal(size=len(days)), np.ones(4) / 2, "same")
    load = 10 + np.cos(2 * np.pi * days.day_of_year / 365) + noise
    pd.DataFrame({"day": days, "load": load.round(4)}).to_csv("load.csv", index=False)
    Path(name).write_text(text)
    return name


def plugin(*components):
    """A plugin that offers some classes."""
    return SimpleNamespace(
        **{
            hook: tailrace.hookimpl(_returning([each for each in components if issubclass(each, contract)]))
            for contract, hook in CONTRACTS.items()
        }
    )


def _returning(components):
    return lambda: components


def built_in(name, /, **settings):
    (component,) = (offer.component for offer in Registry().offers if offer.component.name == name)
    return component(**settings)


def read(name, series=None, /, **settings):
    """A reader's series, and its notes as a map from text to count."""
    context = tailrace.Context(series=series)
    return built_in(name, **settings).read(context), {note.text: note.count for note in context.notes}


def series(values, start="2020-01-01", step="hour", unit="MW", zone="UTC"):
    interval = tailrace.Interval.parse(step)
    first = pd.Timestamp(start, tz=tailrace.Zone(zone).standard(2020))
    times = interval.grid(first, first + pd.Timedelta(minutes=interval.minutes * 1.1 * len(values)))[: len(values)]
    return tailrace.Series(times, np.array(values, dtype=float), unit, interval)


def command(*arguments, **options):
    """Runs the command in a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "tailrace", *map(str, arguments)], capture_output=True, text=True, **options
    )
