"""The difference between two runs that were tried on the same paths."""

import math

import numpy as np

from tailrace_store.records import Metric


def paired_margin(metric: Metric, baseline: Metric) -> float | None:
    """Half the width of the 95 % interval of their difference, or None if their samples do not pair up."""
    from scipy.special import stdtrit

    count = len(metric.samples)
    if count < 2 or count != len(baseline.samples):
        return None
    differences = np.subtract(metric.samples, baseline.samples)
    return float(stdtrit(count - 1, 0.975) * differences.std(ddof=1) / math.sqrt(count))
