"""One node of a staged problem's graph, and its outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tailrace._errors import StudyError
from tailrace._model.arrays import Floats
from tailrace._model.checks import check_distributions, check_finite

ENDED = -1
"""In place of a node, once a path is over."""


class Noise:
    """The finite distribution of one node's random inputs.

    Args:
        values: By name, each input's value in every outcome. By default there is no input, and one outcome.
        probability: [outcome]. By default, the outcomes are equally likely.

    Attributes:
        names: The names of the inputs.
        values: [outcome, input].
        probability: [outcome].

    Example:
        >>> tailrace.Noise({"inflow": [20, 100], "price": [90, 30]}, [0.3, 0.7]).values.tolist()
        [[20.0, 90.0], [100.0, 30.0]]
    """

    def __init__(self, values: Mapping[str, ArrayLike] | None = None, probability: ArrayLike | None = None) -> None:
        self.names = list(values or {})
        columns = [np.asarray(column, np.float64).ravel() for column in (values or {}).values()]
        counts = {len(column) for column in columns} | ({np.size(probability)} if probability is not None else set())
        if len(counts) > 1 or 0 in counts:
            raise StudyError(f"a node's random variables and probabilities must be equally many, not {sorted(counts)}")
        count = counts.pop() if counts else 1
        self.values: Floats = np.array(columns).reshape(-1, count).T.copy()
        self.probability: Floats = (
            np.full(count, 1 / count) if probability is None else np.array(probability, np.float64)
        )
        check_finite("the noise", self.values, {"outcome": None, "variable": self.names})
        check_distributions("the noise", self.probability[None], {})
        self.probability /= self.probability.sum()


@dataclass(frozen=True, eq=False)
class Node:
    """One node of a policy graph.

    Attributes:
        name: What messages and `Stage.node` call it.
        stage: Its stage, from 0.
        noise: Its random inputs.
        successors: By position, the probability of each next node. The remainder is the probability of ending.
        period: Its period of the year, from 0.
        discount: A discount factor on its cost-to-go, besides the problem's own.
    """

    name: str
    stage: int
    noise: Noise
    successors: Mapping[int, float]
    period: int = 0
    discount: float = 1.0
