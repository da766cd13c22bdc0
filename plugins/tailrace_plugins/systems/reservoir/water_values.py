"""What stored water is worth, and the prices at which a reservoir would offer its output."""

import numpy as np

from tailrace import CyclicMdp, Floats, Results, Table

_OFFER_LEVELS = 5


def water_values(mdp: CyclicMdp, block_mw: float, base_blocks: int, future: Floats) -> Results:
    """From the cost to come after each period, [period, regime, storage].

    A water value is what the top block in storage at a period's end saves later. An offer is what releasing one more
    block would add to the cost to come, for each MWh that it is expected to give. Both are infinite or NaN where a
    ban cannot be kept, and an offer is NaN where there is no water for it.
    """
    block_mwh = block_mw * (mdp.process.timescale.step_hours or 1)
    periods, regimes, states = future.shape
    step = mdp.step_everywhere(np.arange(periods), mdp.process.values)
    period, _, regime, _, _ = np.ogrid[:periods, :1, :regimes, :1, :1]
    with np.errstate(invalid="ignore", divide="ignore"):
        values = -np.diff(future, axis=2).transpose(0, 2, 1) / block_mwh
        to_come = future[period, regime, step.next_state.astype(int)].mean(axis=4)
        offers = np.diff(to_come, axis=3) / np.diff(1000 * step.values["hydro_energy"].mean(axis=4), axis=3)

    when, price_unit = str(mdp.process.step), f"{mdp.cost_unit}/MWh"
    when = when if when.isalpha() else "period"
    times, stored_gwh = np.arange(1, periods + 1), np.arange(states) * block_mwh / 1000
    output_mw = block_mw * (base_blocks + np.asarray(mdp.actions[1:], dtype=np.float64))
    shown = np.unique(np.linspace(0, states - 1, _OFFER_LEVELS).round().astype(int))
    tables = {
        "water_values": _table({when: times, "storage": stored_gwh[1:]}, values, price_unit),
        "offer_curves": _table(
            {when: times, "storage": stored_gwh[shown], "output": output_mw},
            offers[:, shown].swapaxes(2, 3),
            price_unit,
        ),
    }
    return Results(tables=tables, arrays={"water_values": values, "offer_curves": offers.astype(np.float32)})


def _table(axes: dict[str, np.ndarray], prices: Floats, unit: str) -> Table:
    """A row for each combination of the axes, and a column for each regime, which is the prices' last axis."""
    labels = {
        name: grid.ravel().tolist() for name, grid in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)
    }
    by_regime = {
        f"regime_{regime}": [float(f"{price:.6g}") + 0.0 for price in column]
        for regime, column in enumerate(prices.reshape(-1, prices.shape[-1]).T)
    }
    units = {"storage": "GWh", "output": "MW"}
    return Table(
        labels | by_regime, {name: units[name] for name in axes if name in units} | dict.fromkeys(by_regime, unit)
    )
