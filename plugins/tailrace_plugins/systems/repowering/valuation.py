"""What the plant is worth at the reliable horizon, by value iteration, and as planes."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from tailrace import Context, Floats, Metric, Results, StudyError, Table
from tailrace_plugins.systems.repowering.caret import caret, lowest, tree_predictions
from tailrace_plugins.systems.repowering.long_run import WEEKS, Outcomes

_LEAST_POINTS = 12
_SHARES = (0.7, 0.8)


def value_by_life(outcomes: Outcomes, storages: Floats, capacities: Floats, discount: float, years: int) -> Floats:
    """[years of life left, capacity, storage]. `capacities` are for a week, and `discount` for a period.

    A period's price and inflow are seen before it decides. The value is linear between the evenly spaced `storages`, so
    the best water to keep is one of those or a limit.
    """
    value, turbine = np.zeros((len(capacities), len(storages), 1)), WEEKS * capacities[:, None, None, None]
    by_life, rows = [value[..., 0]], np.arange(len(capacities))[:, None, None, None]
    for _ in range(years):
        for period, pairs in reversed(list(enumerate(outcomes.pairs))):
            price, inflow = pairs.T[:, :, None]
            water = storages[:, None, None] + inflow
            most = np.minimum(water, storages[-1])
            kept = np.clip(storages, np.minimum(water - turbine, most), most)
            place, seen = kept / storages[1], np.arange(value.shape[-1])[:, None]
            below = np.minimum(place.astype(np.int64), len(storages) - 2)
            low, high = value[rows, below, seen], value[rows, below + 1, seen]
            later = low + (place - below) * (high - low)
            best = (price * np.minimum(water - kept, turbine) + discount * later).max(axis=-1)
            value = outcomes.foreseen(period, best)
        by_life.append(outcomes.unseen(best))
    return np.array(by_life)


@dataclass(frozen=True, eq=False)
class Valuation:
    """`planes` is [plane, part]: the intercept, and the slopes in storage, wear and capacity. The value is their
    least."""

    planes: Floats
    results: Results

    @classmethod
    def fitted(cls, points: Floats, values: Floats, most_planes: int, context: Context) -> "Valuation":
        """Each fit is made on 70 % of the points, sized on 10 %, and scored on the rest."""
        unit = np.maximum(points.max(axis=0), 1e-12)
        points, order = points / unit, np.random.default_rng(0).permutation(len(points))
        train, tune, test = np.split(order, (np.array(_SHARES) * len(order)).astype(int))

        def error(predicted: Floats, which: np.ndarray) -> float:
            return float(np.sqrt(np.mean((predicted - values)[which] ** 2)))

        fits = list(islice(caret(points[train], values[train], _LEAST_POINTS), most_planes))
        planes = min(fits, key=lambda each: error(lowest(each, points), tune))
        predictions = {"linear": lowest(fits[0], points), "caret": lowest(planes, points)}
        try:
            trees = tree_predictions(points[train], values[train], points)
            predictions["tree"] = min(trees, key=lambda each: error(each, tune))
        except StudyError as lack:
            context.note(f"only the linear fit is compared with CARET, since {lack}")
        metrics = {
            f"{name}_rmse": Metric(
                error(each, test) / float(values.mean()), "", "On held-out points, as a share of the mean value"
            )
            for name, each in predictions.items()
        }
        planes = planes / np.append(1, unit)
        table = Table(dict(zip(("intercept", "storage", "wear", "capacity"), planes.T.tolist(), strict=True)))
        # Every valuation has as many planes, so that one's paths can stand for another's.
        return cls(np.resize(planes, (most_planes, 4)), Results(metrics, {"planes": table}))
