"""How far a policy is from a bound, on the same paths."""

import numpy as np

from tailrace._model.arrays import Floats
from tailrace._model.paths import Trajectories
from tailrace_store.records import Metric


def gap_metrics(trajectories: Trajectories, bound: Floats, *, reward: bool) -> dict[str, Metric]:
    """`bound` has a cost for each path. The gap is a ratio of means, linearised to give paired samples."""
    assert trajectories.total is not None
    chances, excess = trajectories.probability, trajectories.total - bound
    mean, unit = float(np.average(bound, weights=chances)), trajectories.quantities["cost"].unit

    def metric(samples: Floats, unit: str, description: str, *, reward: bool = False) -> Metric:
        value = float(np.average(samples, weights=chances))
        if chances is not None:
            return Metric(value, unit, description, headline=True, reward=reward)
        error = float(samples.std(ddof=1)) / len(samples) ** 0.5
        return Metric(value, unit, description, error, samples.tolist(), headline=True, reward=reward)

    metrics = {"bound": metric(-bound if reward else bound, unit, "What no policy can beat", reward=reward)}
    if mean:
        gap = float(np.average(excess, weights=chances)) / abs(mean)
        samples = gap + (excess - gap * np.sign(mean) * bound) / abs(mean)
        metrics["gap"] = metric(samples, "", "How much worse than the bound the policy is, as a share of the bound")
    return metrics
