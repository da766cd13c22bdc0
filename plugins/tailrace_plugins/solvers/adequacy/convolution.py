"""Exact adequacy indices for one area with no storage, from its capacity outage probability table (COPT)."""

from collections.abc import Iterator

import numpy as np

from tailrace import Booleans, Context, Floats, Integers, Metric, Results, Tally
from tailrace_plugins.fleet import LOSS_TOLERANCE_MW, UNSERVED, Fleet

_WATTS_PER_MW = 1_000_000
_MAX_LEVELS = 10_000_000
_MAX_OPERATIONS = 3e9


def promise(fleet: Fleet, context: Context) -> Results:
    """The exact EUE, LOLP, LOLH and LOLE at daily peaks, or no results where convolution does not apply."""
    if len(fleet.areas) > 1 or any(store.capacity_mw and store.energy_mwh for store in fleet.storage):
        return Results()
    if (exact := _hourly_risk(fleet)) is None:
        context.note(
            "there are no exact (promised) indices: the capacity outage probability table would be too large. "
            "Capacities with fewer decimals make it smaller"
        )
        return Results()
    (lolp, unserved_mw), weather, timescale = exact, fleet.process, fleet.process.timescale
    metrics = {}
    for name, value in (("cost", fleet.cost), (UNSERVED, unserved_mw.sum() / weather.count)):
        quantity = fleet.reported[name]
        unit, headline = quantity.over_span(timescale)[1], name != "cost" or bool(value)
        metrics[name] = Metric(float(value), unit, quantity.description, headline=headline, verb=quantity.verb)
    share = np.add.reduceat(lolp, weather.starts[:-1]) / np.diff(weather.starts)
    at_peaks = lolp[weather.daily_peaks(weather.net_load_mw[0])].sum() / weather.count
    metrics |= {
        "loss_of_load_probability": Metric(float(share.mean()), "", "Share of steps with load shed (LOLP)"),
        "loss_of_load_hours": Metric(
            float(lolp.sum() / weather.count),
            f"h/{timescale.span}",
            "Time with load shed: LOLH (LOLE in hours)",
            headline=True,
        ),
        "loss_of_load_peak_days": Metric(float(at_peaks), f"days/{timescale.span}", Tally.PEAK_DAYS),
    }
    return Results(metrics).under("promised", "promised by the model")


def _hourly_risk(fleet: Fleet) -> tuple[Floats, Floats] | None:
    """Each hour's loss-of-load probability and expected unserved MW, or None if the table would be too large."""
    capacity_w = np.array([unit.capacity_mw for unit in fleet.units]) * _WATTS_PER_MW
    whole_w = capacity_w.round().astype(np.int64)
    grid_w = max(int(np.gcd.reduce(whole_w)), 1)
    sizes, rates = whole_w // grid_w, np.array([unit.forced_outage_rate for unit in fleet.units])
    periods = list(_maintenance_periods(fleet))
    if (
        not np.allclose(capacity_w, whole_w, rtol=1e-13, atol=0)
        or sizes.sum() > _MAX_LEVELS
        or sizes.sum() * len(sizes) * len(periods) > _MAX_OPERATIONS
    ):
        return None
    load_mw = fleet.process.net_load_mw[0]
    lolp, unserved_mw = np.zeros((2, len(load_mw)))
    for in_service, hours in periods:
        table = _capacity_distribution(sizes[in_service], rates[in_service])
        levels_mw = np.arange(len(table)) * grid_w / _WATTS_PER_MW
        short = np.searchsorted(levels_mw, load_mw[hours] - LOSS_TOLERANCE_MW)
        lolp[hours] = np.append(0, table.cumsum())[short]
        unserved_mw[hours] = load_mw[hours] * lolp[hours] - np.append(0, (table * levels_mw).cumsum())[short]
    return lolp, unserved_mw


def _capacity_distribution(sizes: Integers, rates: Floats) -> Floats:
    """The probability of each level of available capacity, for units of integer `sizes` and forced outage `rates`."""
    table = np.zeros(sizes.sum() + 1)
    table[0], top = 1.0, 1
    for size, rate in zip(sizes, rates, strict=True):
        available = (1 - rate) * table[:top]
        table[:top] *= rate
        table[size : size + top] += available
        top += size
    return table


def _maintenance_periods(fleet: Fleet) -> Iterator[tuple[Booleans, Integers]]:
    """Yield each distinct mask of units that are not on planned outage, and the hours in which it applies."""
    lengths = np.diff(fleet.process.starts)
    planned = [at for at, unit in enumerate(fleet.units) if unit.planned_hours[0] < unit.planned_hours[1]]
    is_out = np.zeros((lengths.sum(), len(planned)), np.bool_)
    for column, at in enumerate(planned):
        is_out[:, column] = np.concatenate([fleet.units[at].is_planned_out(hours) for hours in lengths])
    changes = np.flatnonzero((is_out[1:] != is_out[:-1]).any(axis=1)) + 1
    hours_of: dict[bytes, list[Integers]] = {}
    for hours in np.split(np.arange(len(is_out)), changes):
        hours_of.setdefault(is_out[hours[0]].tobytes(), []).append(hours)
    for stretches in hours_of.values():
        in_service = np.ones(len(fleet.units), np.bool_)
        in_service[planned] = ~is_out[stretches[0][0]]
        yield in_service, np.concatenate(stretches)
