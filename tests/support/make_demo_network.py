"""Writes the synthetic network of pypsa-demo: python -m tests.support.make_demo_network"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.support.studies import ROOT

PARTS = {
    "network": "name,pypsa_version\nA synthetic island: all of it is made up,1.4.0",
    "buses": "name,carrier\ngrid,AC\nhydrogen,hydrogen",
    "carriers": "name\nAC\nhydrogen\nwind\nsolar\ndiesel\nbattery",
    "loads": "name,bus\ntown,grid",
    "generators": "name,bus,carrier,p_nom,marginal_cost\nwind,grid,wind,230,0\n"
    "solar,grid,solar,170,0\ndiesel,grid,diesel,25,200",
    "links": "name,bus0,bus1,carrier,p_nom,efficiency\n"
    "electrolyser,grid,hydrogen,hydrogen,70,0.65\nturbine,hydrogen,grid,hydrogen,90,0.45",
    "storage_units": "name,bus,carrier,p_nom,max_hours,efficiency_store,efficiency_dispatch\n"
    "battery,grid,battery,40,12,0.95,0.95",
    "stores": "name,bus,carrier,e_nom,e_cyclic\ncavern,hydrogen,hydrogen,90000,True",
}


def main():
    rng, times = np.random.default_rng(1), pd.date_range("2001-01-01 06:00", "2006-12-31 18:00", freq="12h")
    winter, is_day = np.cos(2 * np.pi * (times.day_of_year - 15) / 365), times.hour == 6

    def weather(memory):
        return lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=len(times)))

    available = {
        "wind": np.clip(0.34 + 0.07 * winter + 0.24 * weather(0.8), 0, 1),
        "solar": is_day * np.clip((0.3 - 0.2 * winter) * (1 + 0.3 * weather(0.5)), 0, 1),
    }
    tables = {
        "snapshots": pd.DataFrame({"snapshot": times.strftime("%Y-%m-%d %H:%M"), "weightings": 12}),
        "generators-p_max_pu": pd.DataFrame({name: np.round(own, 2) for name, own in available.items()}),
        "loads-p_set": pd.DataFrame({"town": np.rint(80 + 14 * winter + 14 * is_day + 4 * weather(0.9)).astype(int)}),
    }
    (folder := ROOT / "studies/pypsa-demo").mkdir(exist_ok=True)
    for name, text in PARTS.items():
        (folder / f"{name}.csv").write_text(text + "\n")
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", float_format="%g")


if __name__ == "__main__":
    main()
