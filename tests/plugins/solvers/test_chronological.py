"""Sequential simulation and convolution, against published values, hand-worked cases, enumeration and an LP."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from tests.support.fleets import FLAKY, agrees, fleet, measured, promised, simulated, unit, unserved
from tests.support.studies import series

EXACT = ("loss_of_load_hours", "loss_of_load_peak_days", "curtailed_energy")


def published(name, data):
    if name == "gmlc":
        weights = {"demand": 8191.8, "hydro": -1000, "wind": -810, "solar": -250, "rooftop": -250}
        load = pd.read_csv(data / "rts-gmlc/preston-hourly-pu.csv") @ pd.Series(weights)
        return fleet(load, units={"path": str(data / "rts-gmlc/preston-units.csv")}, mttr_h=50)
    units = pd.read_csv(data / "rts79/units.csv")
    units.assign(count=name).to_csv("units.csv", index=False)
    return fleet(name * pd.read_csv(data / "rts79/load.csv")["load_mw"], units={"path": "units.csv"})


@pytest.mark.parametrize(
    ("name", "values"),
    [(1, (9.394175, 1.368863, 1176.298)), (3, (0.138914, 0.037999, 24.260)), ("gmlc", (0.236470, 0.100005, 36.853))],
)
def test_published_values(real_data, name, values):
    problem = published(name, real_data)
    exact, metrics = promised(problem), measured(problem, 40_000).metrics
    assert tuple(round(exact[key], digits) for key, digits in zip(EXACT, (6, 6, 3), strict=True)) == values
    assert all(agrees(metrics[key], value) for key, value in zip(EXACT, values, strict=True))
    if name == 1:
        assert metrics["curtailed_energy_cvar"].value == pytest.approx(11_300, rel=0.06)
        assert metrics["events"].value == pytest.approx(1.93, rel=0.04)


def test_the_small_cases_of_pras():
    one = fleet(np.subtract([25, 28, 27, 24], [5, 6, 7, 8]), units={"gas": unit(10, count=3, **FLAKY)})
    assert [promised(one)[key] for key in EXACT[::2]] == pytest.approx([0.355, 1.59])
    two = fleet(
        {"a": [8], "b": [9]},
        units={area: unit(15, area=area, **FLAKY) for area in "ab"},
        lines={"tie": {"from": "a", "to": "b", "capacity_mw": 8, **FLAKY}},
    )
    assert promised(two) == {}
    for problem, values in ((one, (0.355, 1.59)), (two, (0.19, 0.647))):
        metrics = measured(problem, 100_000).metrics
        assert all(agrees(metrics[key], value) for key, value in zip(EXACT[::2], values, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_maintenance_and_odd_sizes_agree_with_enumeration(seed):
    rng, hours = np.random.default_rng(seed), 8736
    sizes, rates, load = rng.uniform(5, 30, 5).round(2), rng.uniform(0.05, 0.3, 5), rng.uniform(20, 70, hours)
    units = {f"u{at}": unit(sizes[at], forced_outage_rate=rates[at], mttr_h=9) for at in range(5)}
    units["u0"] |= {"maintenance_start_week": 1.5, "maintenance_weeks": 1}
    units["u1"] |= {"maintenance_start_week": 45, "maintenance_weeks": 20}
    in_service = np.ones((5, hours))
    in_service[0, 84:252] = in_service[1, 44 * 168 :] = in_service[1, : 12 * 168] = 0
    lolh = eue = 0
    for is_up in map(np.array, product([0, 1], repeat=5)):
        short, chance = np.maximum(load - (is_up * sizes) @ in_service, 0), np.where(is_up, 1 - rates, rates).prod()
        lolh, eue = lolh + chance * (short > 0).sum(), eue + chance * short.sum()
    problem = fleet(load, units=units)
    assert [promised(problem)[key] for key in EXACT[::2]] == pytest.approx([lolh, eue], rel=1e-12)
    metrics = measured(problem, 300).metrics
    assert all(agrees(metrics[key], promised(problem)[key]) for key in EXACT)


def test_a_load_that_equals_the_capacity_is_served():
    problem = fleet([0.3, 0.30001], units={"a": unit(0.1, count=3)})
    assert promised(problem)["loss_of_load_hours"] == measured(problem, 2).metrics["loss_of_load_hours"].value == 1


@pytest.mark.parametrize("mttr_h", [1, 4, 40])
def test_events_last_as_long_as_repairs_do(mttr_h):
    metrics = measured(fleet([5] * 2000, units={"a": unit(9, forced_outage_rate=0.2, mttr_h=mttr_h)}), 3000).metrics
    events = 0.2 + 1999 * 0.2 / mttr_h
    assert agrees(metrics["events"], events)
    assert metrics["mean_event"].value == pytest.approx(
        400 / events, abs=4 * metrics["mean_event"].standard_error + 1e-9
    )


def test_days_events_and_the_hours_of_risk_by_hand():
    load = np.full(72, 5.0)
    load[[3, 22, 23, 24, 60]] = 11, 12, 13, 14, 10
    results = measured(fleet(series(load, start="2021-03-31"), units={"a": unit(10)}), 2)
    names = ("curtailed_energy", "loss_of_load_hours", "loss_of_load_days", "events", "longest_event", "mean_event")
    assert [results.metrics[name].value for name in names] == [10, 4, 2, 2, 3, 2]
    table = pd.DataFrame(results.tables["by_month_and_hour"].columns).query("loss_of_load_hours > 0")
    assert table.to_numpy().tolist() == [[3, 3, 1], [3, 22, 1], [3, 23, 1], [4, 0, 1]]


def test_weather_years_count_alike():
    load = np.full(8784 + 8760, 5.0)
    load[[10, 9000, 9001, 9002]] = 12
    problem = fleet(load, units={"a": unit(10)})
    assert (promised(problem)["curtailed_energy"], set(unserved(problem, 50))) == (4, {2, 6})


def test_storage_by_hand():
    def lost(load, **storage):
        return unserved(fleet(load, units={"a": unit(10)}, storage=storage))[0]

    # It takes 4 and then 1, keeps 80 %, and gives 3 and then 1.
    assert lost([0, 9, 13, 15], one={"power_mw": 4, "hours": 2, "efficiency": 0.8}) == pytest.approx(4)
    assert lost([19], one={"power_mw": 4, "hours": 2, "initial": 1}) == 5
    # Had the short one gone first, it could not have helped at the peak.
    stores = {"a": {"power_mw": 2, "hours": 1, "initial": 1}, "b": {"power_mw": 2, "hours": 3, "initial": 1}}
    assert lost([12, 12, 14], **stores) == 0


def random_areas(seed, hours):
    rng, areas = np.random.default_rng(seed), "abcde"[: 2 + seed % 4]
    loads = {area: rng.uniform(5, 38, hours) for area in areas}
    pairs = [rng.choice(list(areas), 2, replace=False) for _ in range(len(areas) + 1)]
    lines = {f"l{at}": {"from": a, "to": b, "capacity_mw": rng.uniform(1, 9)} for at, (a, b) in enumerate(pairs)}
    storage = {
        f"s{at}": {"area": rng.choice(list(areas)), "power_mw": rng.uniform(1, 9), "hours": rng.uniform(0.5, 6)}
        | {"efficiency": rng.uniform(0.4, 1), "initial": 1}
        for at in range(4)
    }
    return loads, lines, storage


@pytest.mark.parametrize("seed", range(12))
def test_an_hour_sheds_as_little_as_an_lp(seed):
    loads, lines, storage = random_areas(seed, 1)
    problem = fleet(loads, units={area: unit(12, area=area) for area in loads}, lines=lines, storage=storage)
    flows = [[(own["from"] == area) - (own["to"] == area) for own in lines.values()] for area in loads]
    supply = [
        12 - load[0] + sum(own["power_mw"] * min(own["hours"], 1) for own in storage.values() if own["area"] == area)
        for area, load in loads.items()
    ]
    bounds = [(-own["capacity_mw"], own["capacity_mw"]) for own in lines.values()] + [(0, None)] * len(loads)
    least = linprog([0] * len(lines) + [1] * len(loads), np.hstack([flows, -np.eye(len(loads))]), supply, bounds=bounds)
    assert unserved(problem)[0] == pytest.approx(least.fun, abs=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_storage_lines_and_units_never_raise_unserved_energy_on_any_path(seed):
    loads, lines, storage = random_areas(seed, 60)
    units = {area: unit(10, area=area, count=3, forced_outage_rate=0.2, mttr_h=5) for area in loads}
    lines, storage = ({name: own | FLAKY for name, own in parts.items()} for parts in (lines, storage))

    def lost(**more):
        return unserved(fleet(loads, units=units, **more), 200)

    plain, joined, stored, both = lost(), lost(lines=lines), lost(storage=storage), lost(lines=lines, storage=storage)
    fewer_lines, more_units = lost(lines={"l0": lines["l0"]}), lost(additions={"0": unit(1, area="a", **FLAKY)})
    pairs = [(plain, fewer_lines), (fewer_lines, joined), (plain, stored), (joined, both), (stored, both)]
    for before, after in [*pairs, (plain, more_units)]:
        assert (after <= before + 1e-7).all()
        assert after.sum() < before.sum()


@pytest.mark.parametrize("seed", range(4))
def test_areas_add_up_and_their_names_do_not_matter(seed):
    loads, lines, storage = random_areas(seed, 60)

    def by_area(name):
        problem = fleet(
            {name[area]: own for area, own in loads.items()},
            units={area: unit(10, area=name[area], count=3, **FLAKY) for area in loads},
            lines={key: own | {end: name[own[end]] for end in ("from", "to")} for key, own in lines.items()},
            storage={key: own | {"area": name[own["area"]]} for key, own in storage.items()},
        )
        whole = simulated(problem, 50)
        areas = np.array([whole.areas[name[area]].values["curtailed_energy"] for area in loads])
        assert areas.sum(axis=0) == pytest.approx(whole.values["curtailed_energy"])
        return areas

    assert by_area(dict(zip("abcde", "zyxwv", strict=True))) == pytest.approx(by_area({a: a for a in loads}), abs=1e-6)
