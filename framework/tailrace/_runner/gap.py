"""The optimality gap of a policy, estimated against a pathwise bound on the same paths."""

import numpy as np

from tailrace._model.arrays import Floats
from tailrace._model.paths import Trajectories
from tailrace_store.records import Metric


def gap_metrics(trajectories: Trajectories, bound: Floats, *, reward: bool) -> dict[str, Metric]:
    """The metrics `bound` and `gap`. The gap is left out if the mean bound is zero.

    `bound` has shape (paths,), and is a cost even if the objective is a `reward`. The gap is a ratio of means, so it is
    linearised (the delta method) to give paired samples and a standard error. Paths with explicit probabilities are an
    enumeration, and have no sampling error.
    """
    assert trajectories.total is not None
    probability, excess = trajectories.probability, trajectories.total - bound
    mean, unit = float(np.average(bound, weights=probability)), trajectories.quantities["cost"].unit

    def metric(samples: Floats, unit: str, description: str, *, reward: bool = False) -> Metric:
        value = float(np.average(samples, weights=probability))
        if probability is not None:
            return Metric(value, unit, description, headline=True, reward=reward)
        error = float(samples.std(ddof=1)) / len(samples) ** 0.5
        return Metric(value, unit, description, error, samples.tolist(), headline=True, reward=reward)

    description = "Upper bound on the optimal expected reward" if reward else "Lower bound on the optimal expected cost"
    metrics = {"bound": metric(-bound if reward else bound, unit, description, reward=reward)}
    if mean:
        gap = float(np.average(excess, weights=probability)) / abs(mean)
        samples = gap + (excess - gap * np.sign(mean) * bound) / abs(mean)
        metrics["gap"] = metric(samples, "", "Optimality gap of the policy, as a fraction of the bound")
    return metrics
