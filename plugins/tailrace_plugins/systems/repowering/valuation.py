"""The plant's terminal value at the reliable horizon: value iteration on a grid, and a concave fit to the result."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from tailrace import Context, Floats, Metric, Results, StudyError, Table
from tailrace_plugins.systems.repowering.caret import caret, lower_envelope, tree_predictions
from tailrace_plugins.systems.repowering.long_run import WEEKS, Outcomes

_MIN_POINTS = 12
_SPLIT_ENDS = (0.7, 0.8)


def value_by_life(outcomes: Outcomes, storages: Floats, capacities: Floats, discount: float, years: int) -> Floats:
    """The plant's value [years of life left, capacity, storage], by backward induction over four-week periods.

    `storages` is an evenly spaced grid from 0, in MWh. `capacities` are in MWh a week, and `discount` is per period.
    Decisions are hazard-decision: a period's price and inflow are observed first. The value is interpolated linearly in
    storage, so the optimal outgoing storage is a grid point or a bound.
    """
    value, turbine = np.zeros((len(capacities), len(storages), 1)), WEEKS * capacities[:, None, None, None]
    by_life, rows = [value[..., 0]], np.arange(len(capacities))[:, None, None, None]
    for _ in range(years):
        for period, pairs in reversed(list(enumerate(outcomes.pairs))):
            price, inflow = pairs.T[:, :, None]
            water = storages[:, None, None] + inflow
            max_kept = np.minimum(water, storages[-1])
            kept = np.clip(storages, np.minimum(water - turbine, max_kept), max_kept)
            position, outcome = kept / storages[1], np.arange(value.shape[-1])[:, None]
            below = np.minimum(position.astype(np.int64), len(storages) - 2)
            low, high = value[rows, below, outcome], value[rows, below + 1, outcome]
            future_value = low + (position - below) * (high - low)
            best = (price * np.minimum(water - kept, turbine) + discount * future_value).max(axis=-1)
            value = outcomes.before_period(period, best)
        by_life.append(outcomes.before_first_period(best))
    return np.array(by_life)


@dataclass(frozen=True, eq=False)
class Valuation:
    """The terminal value, as the minimum of hyperplanes.

    `planes` is [plane, 4]: the intercept, and the slopes in storage, wear and capacity.
    """

    planes: Floats
    results: Results

    @classmethod
    def fitted(cls, points: Floats, values: Floats, max_planes: int, context: Context) -> "Valuation":
        """Fit to `points` [point, 3]: train on 70 %, choose the model's size on 10 %, and report the RMSE on 20 %."""
        scale = np.maximum(points.max(axis=0), 1e-12)
        points, order = points / scale, np.random.default_rng(0).permutation(len(points))
        train, validation, test = np.split(order, (np.array(_SPLIT_ENDS) * len(order)).astype(int))

        def error(predicted: Floats, indices: np.ndarray) -> float:
            return float(np.sqrt(np.mean((predicted - values)[indices] ** 2)))

        fits = list(islice(caret(points[train], values[train], _MIN_POINTS), max_planes))
        planes = min(fits, key=lambda each: error(lower_envelope(each, points), validation))
        predictions = {"linear": lower_envelope(fits[0], points), "caret": lower_envelope(planes, points)}
        try:
            trees = tree_predictions(points[train], values[train], points)
            predictions["tree"] = min(trees, key=lambda each: error(each, validation))
        except StudyError as missing:
            context.note(f"only the linear fit is compared with CARET, since {missing}")
        metrics = {
            f"{name}_rmse": Metric(
                error(each, test) / float(values.mean()),
                "",
                "The out-of-sample RMSE of the fit, as a share of the mean value",
            )
            for name, each in predictions.items()
        }
        planes = planes / np.append(1, scale)
        table = Table(dict(zip(("intercept", "storage", "wear", "capacity"), planes.T.tolist(), strict=True)))
        # Planes are repeated up to a fixed number, so that every valuation derives the same inputs for a stress test.
        return cls(np.resize(planes, (max_planes, 4)), Results(metrics, {"planes": table}))
