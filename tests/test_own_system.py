"""A user's own staged system, on a file with a demand and a price, from the study to the report."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace

DAYS = pd.date_range("2011-01-01", "2014-12-31")
HEAT = 100.0 + 10 * (DAYS.year - 2011)
PRICE = np.where(DAYS.day == 3, -5.0, 40.0)
STUDY = """
[series]
heat = { use = "table", path = "heat.csv", time = "day", column = "heat", unit = "MWh", footer_rows = 1 }
price = { use = "table", path = "heat.csv", time = "day", column = "price", unit = "EUR/MWh", footer_rows = 1 }
[input]
use = "historical-draws"
series = ["heat", "price"]
stages = 4
first_values = [100, 40]
[system]
use = "heat-pump"
[solver]
use = "look-ahead"
[[evaluators]]
use = "monte-carlo"
paths = 20
[[evaluators]]
use = "backtest"
[stresses.cold]
scale = { heat = 1.5 }
[cases.one]
[cases.other]
seed = 2
"""


class HeatPump(tailrace.System):
    """Buys just what is needed."""

    name = "heat-pump"
    takes = tailrace.StagedProcess
    form = tailrace.StagedLp

    def build(self, process, context):
        assert (process.unit_of("heat"), process.unit_of("price")) == ("MWh", "EUR/MWh")

        def state(stage):
            bought = stage.variable("bought", upper=1000)
            stage.require(bought == stage.input("heat"))
            stage.cost(stage.input("price") * bought)

        return tailrace.StagedLp(process, state, cost_unit="EUR")


@pytest.fixture(autouse=True)
def files():
    rows = [f"{day:%Y-%m-%d};{heat};{price}" for day, heat, price in zip(DAYS, HEAT, PRICE, strict=True)]
    Path("heat.csv").write_text("\n".join(["day;heat;price", ";MWh;EUR/MWh", *rows, f"Total;{sum(HEAT)};"]))
    Path("heat.toml").write_text(STUDY)


def run(**overrides):
    return tailrace.run("heat.toml", plugins=[HeatPump], overrides=overrides)


def test_a_short_horizon_is_replayed_stressed_and_reported_at_its_own_size(cli):
    one = run()["one"]
    heat = np.array([100, 110, 120, 130])
    years = one.tables["backtest.by_year"]
    assert years.units["cost"] == "EUR/horizon"
    assert years.columns["cost"] == pytest.approx(4000 + 75 * heat)
    assert one.metrics["backtest.under.cold.cost"] == pytest.approx(4000 + 1.5 * 75 * heat.mean())
    assert one.metrics["monte-carlo.under.cold.cost"] - 4000 == pytest.approx(
        1.5 * (one.metrics["monte-carlo.cost"] - 4000)
    )
    for part in ("", ".fitted"):
        assert one.wordings[f"backtest.under.cold{part}"] == one.wordings[f"backtest{part}"] + " under cold"
    store = tailrace.Store("tailrace.db")
    assert store.run("heat/one").wordings == one.wordings
    assert store.run("heat/one").id == one.id
    assert one.id in cli("show", "heat/one").stdout
    assert " 12,600 EUR " in store.report("heat", "heat.html").read_text()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"input.use": "periodic-ar"}, "'price'.*2011-01-03.*additive"),
        ({"input.scale": {"haet": 2}}, "'heat'"),
        ({"series.heat.footer_rows": 0}, "line 1464, column 'day': 'Total'.*footer_rows = 1"),
        ({"evaluators.monte-carlo.tails": ["deficit"]}, "monte-carlo.tails: .*'deficit'"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy_before_anything_is_solved(overrides, message):
    with pytest.raises(tailrace.StudyError, match=message):
        run(**overrides)


def test_inspect_sees_the_row_of_units_and_the_footer(cli):
    lines = cli("data", "inspect", "heat.csv", "--column", "price").stdout
    assert 'unit = "EUR/MWh"' in lines
    assert "footer_rows = 1" in lines
