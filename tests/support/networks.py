"""Made-up PyPSA networks, and PyPSA's own answers."""

import logging
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd


@contextmanager
def own_pypsa():
    """PyPSA, silent and with its check for updates off."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pypsa

        logging.disable(logging.WARNING)
        try:
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
        finally:
            logging.disable(logging.NOTSET)


def solved(network):
    """Its least running cost."""
    with own_pypsa():
        status = network.optimize(log_to_console=False, include_objective_constant=False, io_api="direct")
    assert status == ("ok", "optimal")
    return network.objective


def random_network(seed, count=7):
    """One of everything that is honoured, with three unequal weightings."""
    rng = np.random.default_rng(seed)

    def series(low, high, share=1.0):
        return pd.Series(np.where(rng.random(count) < share, rng.uniform(low, high, count), np.nan), n.snapshots)

    with own_pypsa() as pypsa:
        n = pypsa.Network()
        n.set_snapshots(pd.date_range("2030-03-01", periods=count, freq="3h"))
        n.snapshot_weightings = pd.DataFrame(
            rng.uniform(0.5, 4, (count, 3)), n.snapshots, n.snapshot_weightings.columns
        )
        n.add("Carrier", ["gas", "coal", "wind", "co2"], co2_emissions=[0.2, 0.35, 0, -1])
        n.add("Bus", list("dcba"), v_nom=[380, 380, 220, 220])
        n.add("Bus", ["heat", "sky"], carrier=["heat", "co2"])
        n.add("Line", ["ab", "cd", "cd2", "off"], bus0=list("acda"), bus1=list("bdcb"), x=rng.uniform(5, 30, 4), r=1,
              s_nom=rng.uniform(30, 60, 4), active=[True, True, True, False])  # fmt: skip
        n.add("Transformer", "bc", bus0="b", bus1="c", x=0.1, s_nom=70, tap_ratio=1.05, s_max_pu=series(0.7, 1))
        n.add("Transformer", "ad", bus0="a", bus1="d", x=0.12, s_nom=60, phase_shift=rng.uniform(-1, 1))
        for bus in "abcd":
            n.add("Load", f"load {bus}", bus=bus, p_set=series(20, 70))
            n.add("Generator", f"lost {bus}", bus=bus, sign=1e-3, p_nom=1e6, marginal_cost=0.9, carrier="lost")
        n.add("Load", "homes", bus="heat", p_set=15)
        n.add("Load", "roof", bus="b", p_set=series(0, 9), sign=1)
        n.add("Generator", "wind", bus="a", carrier="wind", p_nom=130, p_max_pu=series(0, 1), p_min_pu=0)
        n.add("Generator", "gas", bus="c", carrier="gas", p_nom=90, efficiency=series(0.4, 0.6),
              marginal_cost=series(50, 90), ramp_limit_up=0.2, ramp_limit_down=series(0.1, 0.3, 0.7))  # fmt: skip
        n.add("Generator", "coal", bus="d", carrier="coal", p_nom=80, p_min_pu=0.1, efficiency=0.4, marginal_cost=30,
              ramp_limit_up=0.15, p_init=20, e_sum_max=rng.uniform(500, 900))  # fmt: skip
        n.add("Generator", "waste", bus="b", p_nom=20, marginal_cost=990, e_sum_min=30, p_set=series(1, 2, 0.2))
        n.add("Generator", "idle", bus="b", p_nom=99, active=False, committable=True)
        n.add("Generator", "boiler", bus="heat", p_nom=np.inf, marginal_cost=200)
        n.add("Link", "pump", bus0="c", bus1="heat", bus2="sky", efficiency=series(2, 3), efficiency2=-0.01, p_nom=9,
              marginal_cost=series(0, 3), ramp_limit_up=0.4)  # fmt: skip
        n.add("Link", "cable", bus0="a", bus1="c", p_nom=15, p_min_pu=-1, efficiency=0.95, marginal_cost=0.1)
        n.add("StorageUnit", "dam", bus="d", p_nom=30, max_hours=5, p_min_pu=0, efficiency_store=0, carrier="water",
              inflow=series(0, 45), state_of_charge_initial=90, spill_cost=0.5, standing_loss=0.02)  # fmt: skip
        n.add("StorageUnit", "battery", bus="a", p_nom=25, max_hours=3, efficiency_store=series(0.8, 1),
              efficiency_dispatch=0.9, marginal_cost=2, marginal_cost_storage=0.05, state_of_charge_initial=30,
              state_of_charge_set=series(20, 25, 0.2), standing_loss=series(0, 0.03))  # fmt: skip
        n.add("Store", "tank", bus="heat", e_nom=60, e_initial=40, e_min_pu=series(0, 0.2), standing_loss=0.04,
              marginal_cost=1.5, p_set=series(-1, 1, 0.15))  # fmt: skip
        n.add("Store", "air", bus="sky", carrier="co2", e_nom=1e3, e_min_pu=-1)
        n.add("GlobalConstraint", "co2", sense="<=", constant=rng.uniform(500, 900))
        n.add(
            "GlobalConstraint",
            "water",
            type="operational_limit",
            carrier_attribute="water",
            constant=rng.uniform(0, 40),
        )
    return n


def island(seed=0, year=2030, days=28, hours=12, cyclic=False):
    """Wind, a tank, and a dear diesel that is too small."""
    rng, times = (
        np.random.default_rng(seed),
        pd.date_range(f"{year}-01-01", periods=days * 24 // hours, freq=f"{hours}h"),
    )
    with own_pypsa() as pypsa:
        n = pypsa.Network()
        n.set_snapshots(times)
        n.snapshot_weightings[:] = hours
        n.add("Bus", "town")
        n.add("Load", "town", bus="town", p_set=pd.Series(rng.uniform(8, 12, len(times)), times))
        wind = np.clip(0.45 + 0.4 * np.sin(np.arange(len(times)) / 5) + rng.normal(0, 0.15, len(times)), 0, 1)
        n.add("Generator", "wind", bus="town", carrier="wind", p_nom=22, p_max_pu=pd.Series(wind, times))
        n.add(
            "Generator",
            "diesel",
            bus="town",
            carrier="diesel",
            p_nom=3,
            marginal_cost=pd.Series(rng.uniform(90, 110, len(times)), times),
        )
        n.add("StorageUnit", "tank", bus="town", p_nom=9, max_hours=90, efficiency_store=0.8,
              state_of_charge_initial=200, cyclic_state_of_charge=cyclic)  # fmt: skip
    return n


def write_island():
    with own_pypsa():
        island(days=3).export_to_netcdf("island.nc")
