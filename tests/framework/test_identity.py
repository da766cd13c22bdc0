"""A run's id decides its result, and changes only with what can change that."""

import dataclasses
import enum
import functools
import importlib.resources
import json
import os
import shutil
import subprocess
import sys
import threading
import tomllib
import types
import uuid
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import tailrace
from tailrace._host.reach import reach
from tailrace._host.registry import Registry
from tailrace._runner.identity import provenance
from tailrace._study.load import load
from tests.support.studies import ROOT, SMALL, command, write_study

BUYER = """
class Buyer(tailrace.System):
    name, takes, form = "buyer", None, tailrace.StagedLp
    {member}

    def build(self, process, context):
        cost = float({price})
        chain = tailrace.StagedProcess.chain([tailrace.Noise()])
        return tailrace.StagedLp(chain, lambda stage: stage.cost(cost * stage.variable("gas", lower=1)))
"""
# Each is a script's lines, a member of its system, and an expression that gives the price X.
WAYS = {
    "frame": ("table = pd.DataFrame({'gas': [X]})", "", "table.gas[0]"),
    "frame's labels": ("table = pd.Series([1], [str(X)])", "", "table.index[0]"),
    "array of objects": ("table = np.array([X, None])", "", "table[0]"),
    "mask": ("table = np.ma.array([50, 80], mask=[X > 50, X == 50])", "", "table.sum()"),
    "frozen set": ("prices = frozenset([X, 0])", "", "max(prices)"),
    "order of keys": ("prices = dict.fromkeys([X, 130 - X])", "", "next(iter(prices))"),
    "dataclass default": ("@dataclasses.dataclass\nclass Prices:\n gas: float = X", "", "Prices().gas"),
    "method of an object": ("class Market:\n def gas(self): return X\nmarket = Market()", "", "market.gas()"),
    "slots": ("class Prices:\n __slots__ = ['gas']\nprices = Prices()\nprices.gas = X", "", "prices.gas"),
    "namespace": ("prices = types.SimpleNamespace(gas=X)", "", "prices.gas"),
    "enum": ("class Price(enum.Enum):\n GAS = X", "", "Price.GAS.value"),
    "partial": ("price = functools.partial(abs, X)", "", "price()"),
    "lambda in a dict": ("prices = {'gas': lambda: X}", "", "prices['gas']()"),
    "keyword default": ("def price(*, gas=X): return gas", "", "price()"),
    "cached function": ("@functools.cache\ndef price(): return X", "", "price()"),
    "library's decorator": (
        "import contextlib\n@contextlib.contextmanager\ndef price(): yield X",
        "",
        "next(price().gen)",
    ),
    "compiled function": ("@numba.njit\ndef price(): return X", "", "price.py_func()"),
    "function's attribute": ("def price(): pass\nprice.gas = X", "", "price.gas"),
    "code": ("exec(f'def price(): return {X}')", "", "price()"),
    "globals": ("", "", "globals()['X']"),
    "module": ("config = types.ModuleType('config')\nconfig.gas = X", "", "config.gas"),
    "property": ("", "price = property(lambda self: X)", "self.price"),
    "class method": ("", "price = classmethod(lambda cls: X)", "self.price()"),
    "private attribute": ("", "_price = X", "self._price"),
    "inner settings": (
        "class Gas(tailrace.Settings):\n def price(self): return X",
        "gas: Gas = {}",
        "self.gas.price()",
    ),
    "special method": ("", "def __abs__(self): return X", "abs(self)"),
    "environment": ("os.environ['GAS'] = str(X)", "", "os.environ['GAS']"),
    "variable in a text": ("os.environ['GAS'] = str(X)", "", "os.path.expandvars('${GAS}')"),
    "query": ("table = pd.DataFrame({'gas': [50, 80]})", "", "table.query('gas == @X').gas.sum()"),
    "file in its code": ("Path('gas.txt').write_text(str(X))", "", "Path('gas.txt').read_text()"),
    "file in its settings": ("Path('gas').write_text(str(X))", "file: str = 'gas'", "Path(self.file).read_text()"),
}


def buy(price, way, **options):
    """As a cell of a notebook would, which has no file."""
    script, member, expression = way
    scope = {"__name__": "cell", "X": price, "Path": Path, "np": np, "pd": pd}
    scope |= {each.__name__: each for each in (dataclasses, enum, functools, numba, os, tailrace, threading, types)}
    exec(script + BUYER.format(member=member, price=expression), scope)
    Path("study.toml").write_text('system.use = "buyer"\nsolver.use = "extensive-form"')
    return tailrace.run("study.toml", plugins=[scope["Buyer"]], **options)["base"]


@pytest.mark.parametrize("way", WAYS)
def test_a_run_is_reused_if_and_only_if_all_that_its_code_reaches_is_the_same(way, monkeypatch):
    monkeypatch.setenv("GAS", "")
    monkeypatch.setitem(sys.modules, "cell", types.ModuleType("cell"))
    runs = [buy(price, WAYS[way]) for price in (50, 80, 50)]
    assert [(run.metrics["objective"], run.reused) for run in runs] == [(50, False), (80, False), (50, True)]


def test_a_value_that_the_code_does_not_reach_is_no_part_of_the_id():
    assert [buy(price, ("lock = threading.Lock()", "", "7")).reused for price in (50, 80)] == [False, True]


def test_what_cannot_be_hashed_is_named_and_never_reused(capsys):
    runs = [buy(50, ("feed = (X for _ in range(9))", "", "next(feed)")) for _ in range(2)]
    assert [(run.metrics["objective"], run.reused) for run in runs] == [(50, False)] * 2
    (warning,) = (note for note in runs[1].notes if note.warning)
    assert (warning.source, "feed (a generator)" in warning.text) == ("system buyer", True)
    assert capsys.readouterr().err.count(warning.text) == 2


@pytest.mark.parametrize("price", ["(FOLDER / 'gas.txt').read_text()", "np.loadtxt(next(FOLDER.iterdir()))"])
def test_a_run_that_opens_a_file_which_is_not_in_its_id_is_never_reused(price):
    way = ("FOLDER = Path('prices')\nFOLDER.mkdir(exist_ok=True)\n(FOLDER / 'gas.txt').write_text(str(X))", "", price)
    runs = [buy(each, way) for each in (50, 80, 80)]
    assert [(run.metrics["objective"], run.reused) for run in runs] == [(50, False), (80, False), (80, False)]
    assert len({run.id for run in runs}) == 3
    assert [note.warning and "prices/gas.txt" in note.text for note in runs[0].notes] == [True]


def test_a_file_that_a_run_writes_and_reads_back_is_no_obstacle():
    way = ("", "", "Path('scratch').write_text('7') and Path('scratch').read_text()")
    assert [buy(0, way).reused for _ in range(2)] == [False, True]


@pytest.mark.slow
def test_a_worker_sees_what_a_script_has_changed_in_a_module(monkeypatch, tmp_path):
    Path("fuel_prices.py").write_text("gas = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "fuel_prices", raising=False)
    way = ("import fuel_prices\nfuel_prices.gas = X", "", "fuel_prices.gas")
    assert buy(80, way, jobs=2).metrics["objective"] == 80


@pytest.mark.slow
def test_the_hash_is_the_same_in_another_process_whatever_its_hash_seed():
    script = "import tailrace, pandas\nnames, table = {'a', 'b', 'c'}, pandas.DataFrame({'gas': [5], 'of': ['x']})"
    price = "table.gas[0] + len(names) + ('a' in {'a', 'b', 'c', 'd'})"
    Path("buyer.py").write_text(script + BUYER.format(member="", price=price))
    Path("study.toml").write_text('plugins = ["buyer.py"]\nsystem.use = "buyer"\nsolver.use = "extensive-form"')
    printed = [command("run", "study.toml", "--json", env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"]
    assert [json.loads(done.stdout)["runs"][0]["reused"] for done in printed] == [False, True]


def test_a_library_is_in_the_id_where_it_is_used():
    def libraries(study, **overrides):
        plan = load(study, data=None, overrides=overrides, cases=(), registry=Registry())
        return provenance(plan.recipes[0].cases({})[0], plan.registry)["libraries"].keys()

    assert "scikit-learn" in libraries("repowering") - libraries(write_study())

    class Late(tailrace.Objective):
        def risk(self, context):
            from sklearn import linear_model

            return linear_model, tomli_w

    assert reach(Late).libraries == {"scikit-learn", "tomli_w"}


def test_the_order_of_a_table_is_in_the_id_of_a_plugin_that_can_see_it():
    way = ("", "prices: dict[str, float]", "next(iter(self.prices.values()))")
    tables = {"gas": 50, "oil": 80}, {"oil": 80, "gas": 50}
    assert [buy(0, way, overrides={"system.prices": table}).metrics["objective"] for table in tables] == [50, 80]


def test_a_data_files_name_is_no_part_of_the_id():
    first = tailrace.run(write_study(), cases=["neutral"])["neutral"]
    Path("load.csv").rename("other name.json")
    again = tailrace.run("study.toml", cases=["neutral"], overrides={"series.load.path": "other name.json"})["neutral"]
    fresh = tailrace.run("study.toml", store="new.db", overrides={"series.load.path": "*.json"})["neutral"]
    assert (again.id, again.reused, fresh.id) == (first.id, True, first.id)
    assert fresh.metrics["backtest.cost"] == first.metrics["backtest.cost"]


@pytest.mark.slow
def test_the_source_of_what_only_shows_results_is_no_part_of_the_id():
    for folder in ("framework", "plugins"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    code = "from tailrace._host.registry import Registry; print({offer.source_hash for offer in Registry().offers})"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(["framework", "plugins"])}

    def hashes_after_editing(*files):
        for file in files:
            Path(file).write_text(Path(file).read_text() + "# edited\n")
        return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True).stdout

    before = hashes_after_editing()
    shown = ("_cli/main.py", "_report/page.py", "_query/pictures.py", "_sources/inspect.py", "_host/canvas.py")
    figure = "plugins/tailrace_plugins/figures/fan.py"
    assert hashes_after_editing(figure, *(f"framework/tailrace/{file}" for file in shown)) == before
    framework = hashes_after_editing("framework/tailrace/_staged/stage.py")
    assert len({before, framework, hashes_after_editing("plugins/tailrace_plugins/tables/cells.py")}) == 3


@pytest.mark.slow
def test_the_machines_own_time_zones_are_not_used():
    Path("zones/Europe").mkdir(parents=True)
    Path("zones/Europe/Oslo").write_bytes(importlib.resources.files("tzdata.zoneinfo").joinpath("Japan").read_bytes())
    Path("a.csv").write_text("t,x\n2021-07-13 12:00,1\n2021-07-13 13:00,4\n")
    environment = os.environ | {"PYTHONTZPATH": str(Path("zones").resolve())}
    done = command("data", "inspect", "a.csv", "--timezone", "Europe/Oslo", "--json", env=environment)
    assert json.loads(done.stdout)["start"] == "2021-07-13T11:00:00+01:00"


class Drier(tailrace.Constraint):
    name, form = "drier", tailrace.StagedLp
    share: float

    def apply(self, problem, context):
        stages = [
            tailrace.Noise(dict(zip(node.noise.names, self.share * node.noise.values.T, strict=True)))
            for node in problem.process.nodes
        ]
        process = tailrace.StagedProcess.chain(stages, periods=[0, 1, 2], step=problem.process.step)
        return dataclasses.replace(problem, process=process)


MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
# Costs tie, so that the order of columns would show in which optimum is found.
TABLES = {
    "sizes.csv": ["unit,most", "coal,30", "gas,20", "oil,25", "Total,75"],
    "costs.csv": ["unit,cost", "coal,10", "gas,10", "oil,40"],
    "limits.csv": ["from,east,west,hub", "east,0,0,15", "west,5,0,20", "hub,30,30,0"],
    "demand.csv": ["month,east,west", *(f"{month},{50 + 3 * at},{40 - at}" for at, month in enumerate(MONTHS))],
}
THERMAL = {"maximum": {"path": "sizes.csv", "column": "most"}, "cost": {"path": "costs.csv", "column": "cost"}}
HYDRO = {
    "seed": 3,
    "input": {
        "use": "independent",
        "stages": 3,
        "step": "month",
        "inputs": {"east": {"low": 0, "high": 30, "points": 2}, "west": {"low": 5, "high": 60, "points": 3}},
    },
    "system": {
        "use": "hydrothermal",
        "deficit": {"depth": [1.0], "cost": [500]},
        "exchange": {"limit": {"path": "limits.csv"}},
        "regions": {
            "hub": {},
            "west": {"demand": {"path": "demand.csv", "column": "west"}},
            "east": {"demand": {"path": "demand.csv", "column": "east"}, "thermal": THERMAL},
        },
        "reservoirs": {
            name: {"region": name, "capacity": 40, "initial": 20, "turbines": 45} for name in ("west", "east")
        },
    },
    "evaluators": [{"use": "monte-carlo", "paths": 12}],
    "cases": {
        "neutral": {"solver": {"use": "sddp", "iterations": 6}},
        "averse": {
            "solver": {"use": "sddp", "iterations": 6},
            "objective": {"use": "mean-cvar", "lambda": 0.5, "alpha": 0.3},
        },
        "exact": {"solver": {"use": "extensive-form"}},
        "dry": {"solver": {"use": "extensive-form"}, "constraints": [{"use": "drier", "share": 0.5}]},
        "drier": {"solver": {"use": "extensive-form"}, "constraints": [{"use": "drier", "share": 0.2}]},
    },
}


def shuffled(value, random):
    if not isinstance(value, dict):
        return [shuffled(each, random) for each in value] if isinstance(value, list) else value
    return {key: shuffled(value[key], random) for key in random.sample(list(value), len(value))}


def outcomes(study, cases=()):
    """Each case's id, and all its metrics but times, from a new store."""
    Path("study.toml").write_text(tomli_w.dumps(study))
    result = tailrace.run("study.toml", store=f"{uuid.uuid4()}.db", cases=cases, plugins=[Drier], progress=False)
    assert {run.status for run in result} == {"done"}
    return {
        run.case: (run.id, {name: repr(value) for name, value in run.metrics.items() if not name.endswith("_seconds")})
        for run in result
    }


def write_tables(random=None):
    for name, (header, *rows) in TABLES.items():
        Path(name).write_text("\n".join([header, *(random.sample(rows, len(rows)) if random else rows)]))


@functools.cache
def each_alone(kind):
    study = HYDRO if kind == "hydro" else tomllib.loads(SMALL)
    return study, {case: outcomes(study, [case])[case] for case in study["cases"]}


@pytest.mark.parametrize("kind", ["hydro", "thermal"])
@settings(max_examples=6)
@given(st.randoms(use_true_random=True))
@pytest.mark.slow
def test_no_order_of_cases_keys_or_rows_matters_nor_which_other_cases_are_run(kind, random):
    write_study()
    write_tables()
    study, expected = each_alone(kind)
    study = shuffled(study, random)
    cases = random.sample(list(study["cases"]), random.randint(2, len(study["cases"])))
    assert outcomes(study, cases) == {case: expected[case] for case in cases}

    # A file goes into the id by its bytes, so other rows give another id, with the same numbers.
    write_tables(random)
    header, *rows = Path("load.csv").read_text().splitlines()
    Path("load.csv").write_text("\n".join([header, *random.sample(rows, len(rows))]))
    assert {case: metrics for case, (_, metrics) in outcomes(study, cases).items()} == {
        case: expected[case][1] for case in cases
    }


def test_the_order_of_regions_is_in_the_id_where_a_matrix_goes_by_it():
    write_tables()
    system = HYDRO["system"] | {"exchange": {"limit": [[0, 30, 30], [20, 0, 5], [0, 0, 0]]}}
    turned = system | {"regions": dict(reversed(system["regions"].items()))}
    one, other = (outcomes(HYDRO | {"system": each}, ["exact"])["exact"] for each in (system, turned))
    assert one[0] != other[0]
    assert one[1]["objective"] != other[1]["objective"]
