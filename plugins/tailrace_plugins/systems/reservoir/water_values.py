"""A reservoir's marginal water values and offer curves."""

import numpy as np

from tailrace import CyclicMdp, Floats, Results, Table

_OFFER_LEVELS = 5


def water_values(mdp: CyclicMdp, block_mw: float, base_blocks: int, cost_to_go: Floats) -> Results:
    """Water values and offer curves from the cost-to-go after each period, [period, regime, storage].

    A water value is the decrease in cost-to-go per MWh from the top block in storage at the end of a period. An offer
    price is the increase in expected cost-to-go from releasing one more block, per MWh of expected extra generation.
    Both are infinite or NaN where a hard constraint cannot be met, and an offer is NaN where there is no water to
    release.
    """
    block_mwh = block_mw * (mdp.process.timescale.step_hours or 1)
    periods, regimes, states = cost_to_go.shape
    step = mdp.step_everywhere(np.arange(periods), mdp.process.values)
    period, _, regime, _, _ = np.ogrid[:periods, :1, :regimes, :1, :1]
    with np.errstate(invalid="ignore", divide="ignore"):
        values = -np.diff(cost_to_go, axis=2).transpose(0, 2, 1) / block_mwh
        expected_cost_to_go = cost_to_go[period, regime, step.next_state.astype(int)].mean(axis=4)
        offers = np.diff(expected_cost_to_go, axis=3) / np.diff(1000 * step.values["hydro_energy"].mean(axis=4), axis=3)

    period_name, price_unit = str(mdp.process.step), f"{mdp.cost_unit}/MWh"
    period_name = period_name if period_name.isalpha() else "period"
    times, stored_gwh = np.arange(1, periods + 1), np.arange(states) * block_mwh / 1000
    output_mw = block_mw * (base_blocks + np.asarray(mdp.actions[1:], dtype=np.float64))
    shown = np.unique(np.linspace(0, states - 1, _OFFER_LEVELS).round().astype(int))
    tables = {
        "water_values": _table({period_name: times, "storage": stored_gwh[1:]}, values, price_unit),
        "offer_curves": _table(
            {period_name: times, "storage": stored_gwh[shown], "output": output_mw},
            offers[:, shown].swapaxes(2, 3),
            price_unit,
        ),
    }
    return Results(tables=tables, arrays={"water_values": values, "offer_curves": offers.astype(np.float32)})


def _table(axes: dict[str, np.ndarray], prices: Floats, unit: str) -> Table:
    """A table with one row per combination of the `axes`, and one column per regime (the last axis of `prices`)."""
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
