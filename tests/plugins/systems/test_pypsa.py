"""PyPSA networks: its own optima, uncertainty from weather, and the dispatch written back."""

import socket
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace import Context, StudyError
from tailrace_plugins.systems.pypsa.files import as_netcdf
from tests.support.networks import island, own_pypsa, random_network, solved
from tests.support.staged import solution
from tests.support.studies import built_in, command


def built(network, context=None, weather=(), **settings):
    def file(source):
        return source if isinstance(source, str) else tailrace.DataFile("network.nc", as_netcdf(source))

    system = built_in("pypsa", path=file(network), weather=list(map(file, weather)), **settings)
    return system.build(None, context or Context())


def optimal_cost(network, **settings):
    return solution(built(network, **settings), "perfect-foresight").objective.value


def run(network, solver="perfect-foresight", **settings):
    study = {"system": {"use": "pypsa", "path": network, **settings}, "evaluators": [{"use": "backtest"}]}
    return tailrace.run(study | {"solver": {"use": solver} if isinstance(solver, str) else solver}).runs[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("ac-dc-meshed-dispatch", 9_180.787462),
        ("storage-hvdc-dispatch", 33_225.478007),
        ("scigrid-de", 6_684_817.3236),
        ("model-energy-dispatch", 190_144_171.07),
        ("eur4-4w-dispatch", 6_267_668_179.20),
        ("eur4-6h-dispatch", 24_152_160_862.18),
    ],
)
def test_published_optima(real_data, name, optimum):
    assert optimal_cost(str(real_data / f"pypsa/{name}.nc")) == pytest.approx(optimum, rel=1e-9)


@pytest.mark.slow
def test_a_solved_expansion_with_cyclic_storage(real_data):
    with pytest.raises(StudyError, match=r"extendable.*capacities"):
        built(str(real_data / "pypsa/storage-hvdc.nc"))
    with pytest.raises(StudyError, match=": scenarios"):
        built(str(real_data / "pypsa/stochastic-network.nc"))
    with own_pypsa() as pypsa:
        network = pypsa.Network(real_data / "pypsa/storage-hvdc.nc")
    solved(network)
    assert optimal_cost(network, stage_snapshots=5) == pytest.approx(33_533.479, rel=1e-6)


@pytest.mark.parametrize(
    ("seed", "stage_snapshots"),
    [(0, 3), *(pytest.param(*case, marks=pytest.mark.slow) for case in ((1, 1), (2, 7), (3, 2)))],
)
def test_random_networks_agree_with_pypsa_and_are_written_back_as_it_would(seed, stage_snapshots):
    network = random_network(seed)
    ours = run(network, stage_snapshots=stage_snapshots, shedding=["lost"])
    optimum = solved(network)
    assert (ours.metrics["objective"], ours.metrics["backtest.cost"]) == pytest.approx((optimum, optimum), rel=1e-8)
    lost = network.generators_t.p.filter(like="lost").sum(axis=1) / 1000
    hours = network.snapshot_weightings["generators"]
    assert ours.metrics["backtest.deficit"] == pytest.approx(lost @ hours, abs=1e-5)
    assert ours.metrics["backtest.loss_of_load_hours"] == pytest.approx((lost > 1e-7) @ hours)
    with own_pypsa() as pypsa:
        back = pypsa.Network(tailrace.Store().write_back(ours.id, "back.nc"))
        assert back.statistics.opex().sum() == pytest.approx(network.statistics.opex().sum(), rel=1e-6)
        assert back.statistics.energy_balance(groupby=False).sum() == pytest.approx(0, abs=1e-3)
    for kind, attribute in [
        ("buses", "marginal_price"),
        ("buses", "p"),
        ("links", "p2"),
        ("lines", "p1"),
        ("stores", "e"),
    ]:
        theirs = network.c[kind].dynamic[attribute].fillna(0)
        mine = back.c[kind].dynamic[attribute].reindex(columns=theirs.columns, fill_value=0)
        assert mine.to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-4), (kind, attribute)


@pytest.mark.slow
def test_rolling_agrees_with_pypsas_own():
    network = island(days=4, hours=6)
    with own_pypsa():
        network.add("Generator", "shed", bus="town", p_nom=99, marginal_cost=np.linspace(990, 900, 16))
        # Otherwise a window's last surplus may be stored or spilt alike.
        network.storage_units["marginal_cost_storage"] = 1e-3
        solvers = {size: {"use": "look-ahead", "window": 8 // size - 1, "commit": 4 // size} for size in (1, 4)}
        ours = [run(network, solver, stage_snapshots=size).metrics["backtest.cost"] for size, solver in solvers.items()]
        network.optimize.optimize_with_rolling_horizon(horizon=8, overlap=4, log_to_console=False, io_api="direct")
        assert ours == pytest.approx([network.statistics.opex().sum()] * 2, rel=1e-6)


@pytest.mark.slow
def test_a_folder_a_file_and_an_object_agree_and_the_same_object_is_reused(cli, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it called the network"))
    network = island(days=3)
    with own_pypsa():
        network.export_to_csv_folder("folder"), network.export_to_netcdf("file.nc")
    runs = [run(source, shedding_price=900) for source in ("folder", "file.nc", network, network)]
    assert [result.metrics["objective"] for result in runs] == pytest.approx([runs[0].metrics["objective"]] * 4)
    assert runs[3].reused
    assert [cli("write-back", runs[0].id, "-o", name).exit_code for name in ("a.nc", "file.nc", "a.csv")] == [0, 2, 2]
    with own_pypsa() as pypsa:
        assert pypsa.Network("a.nc").statistics.opex().sum() == pytest.approx(runs[0].metrics["objective"])


def test_cyclic_storage_starts_where_it_is_told_and_pays_for_what_it_lacks():
    network, context = island(days=6, cyclic=True), Context()
    problem = built(network, context, shedding_price=900)
    assert problem.initial_state.tolist() == [405]
    assert any(note.warning and "start_levels" in note.text for note in context.notes)
    free = solution(built(network, shedding_price=900, start_levels={"tank": 800}, end_price=0), "perfect-foresight")
    held = solution(built(network, shedding_price=900, start_levels={"tank": 800}), "perfect-foresight")
    ends = [
        found.policy.simulate(problem.process.history(), None).values["storage_tank"][0, -1] for found in (free, held)
    ]
    assert ends[0] < 799 < ends[1]


def test_weather_years_are_the_outcomes_and_held_out_ones_are_only_replayed():
    years = [island(seed, 2030 + seed, days=4) for seed in range(3)]
    context = Context()
    problem = built(years[0], context, years[1:], held_out=1, shedding_price=900)
    history = problem.process.history()
    assert problem.process.nodes[2].noise.values.tolist() == history.inputs["noise"][0, [2, 6]].tolist()
    assert (history.record.fitted.tolist(), [note for note in context.notes if note.warning]) == (
        [True] * 8 + [False] * 4,
        [],
    )
    costs = solution(problem, "perfect-foresight").policy.simulate(history, None).values["cost"].reshape(3, 4)
    assert costs[2].sum() == pytest.approx(optimal_cost(years[2], shedding_price=900))


def test_one_year_draws_from_the_weeks_nearby_and_says_that_it_is_in_sample():
    network, context = island(days=21), Context()
    noise = built(network, context, nearby_weeks=1, shedding_price=900).process.nodes[8].noise
    wind = noise.values[:, noise.names.index("generators.p_max_pu[wind, 1]")]
    assert wind.tolist() == network.generators_t.p_max_pu["wind"].iloc[[3, 17, 31]].tolist()
    assert any(note.warning and "in sample" in note.text for note in context.notes)


@pytest.mark.slow
def test_a_long_network_is_split_into_years_without_their_leap_days():
    network = island(year=2031, days=731, hours=24)
    process = built(network, split_years=True, held_out=1, stage_snapshots=7, nearby_weeks=1, shedding_price=9).process
    assert (len(process.nodes), str(process.step), len(process.nodes[0].noise.values)) == (52, "week", 3)
    at = process.nodes[9].noise.names.index("loads.p_set[town, 0]")
    assert process.history().inputs["noise"][0, 52 + 9, at] == network.loads_t.p_set.loc["2032-03-05", "town"].item()


def changed(kind, name, **attributes):
    network = island(days=1)
    with own_pypsa():
        network.add("Bus", "other", carrier="heat")
        network.add(kind, name, **attributes)
    return network


@pytest.mark.parametrize(
    ("kind", "attributes", "settings", "cause"),
    [
        ("Generator", {"bus": "town", "committable": True}, {}, "committable .*generators.*'x'"),
        ("Generator", {"bus": "twon"}, {}, "'x' .*generators .*bus"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (
                    "Store",
                    {"bus": "town", "marginal_cost_quadratic": [0, 1]},
                    {},
                    "marginal_cost_quadratic .*stores.*'x'",
                ),
                ("Link", {"bus0": "town", "bus1": "other", "delay": 2}, {}, "delay .*links.*'x'"),
                ("Line", {"bus0": "town", "bus1": "other", "v_ang_max": 9}, {}, "v_ang_max .*lines.*'x'"),
                ("Process", {"bus0": "town", "bus1": "other"}, {}, "processes.*'x'"),
                ("GlobalConstraint", {"type": "mine"}, {}, "'x'.*'mine'"),
                ("Load", {"bus": "town", "p_set": [1, np.nan]}, {}, "'x' .*p_set .*2030-01-01 12:00"),
                ("Generator", {"bus": "other"}, {"shedding": ["x"]}, "'x' .*generators .*electric"),
                ("Generator", {"bus": "town"}, {"capacities": {"wnid": 1}}, "'wnid'.*'wind'"),
                ("Generator", {"bus": "town"}, {"held_out": 1}, "weather years, 1"),
            ]
        ),
    ],
)
def test_what_is_not_supported_or_is_wrong_is_refused_by_name(kind, attributes, settings, cause):
    with pytest.raises(StudyError, match=cause):
        built(changed(kind, "x", **attributes), **settings)


def test_a_file_that_is_no_network_and_a_missing_extra_are_told_plainly(monkeypatch):
    pd.DataFrame({"a": [1]}).to_csv("a.nc")
    with pytest.raises(StudyError, match=r"a\.nc: PyPSA .*read"):
        built("a.nc")
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(StudyError, match=r"pip install 'tailrace\[pypsa\]'"):
        built("a.nc")


@pytest.mark.slow
def test_nothing_else_imports_pypsa():
    Path("pypsa.py").write_text("raise SystemExit('imported')")
    assert command("validate", "reservoir-demo").returncode == command("plugins", "pypsa").returncode == 0
