"""The arrays that make up the paths of a staged process."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import PathInputs


@dataclass(frozen=True, eq=False)
class StagedInputs(PathInputs):
    """The inputs of paths through a policy graph.

    Attributes:
        node: [path, step]. The position of the node that is visited, or -1 once the path has ended.
        noise: [path, step, random variable]. The realisation of that node's noise.
        weight: [path, step]. The probability that the path has not ended by then.
        probability: [path]. Only if the paths are all the scenarios of a tree.
        name: [path, step]. Each path's name, only if a user gave the paths.

    Example:
        >>> paths = tailrace.StagedInputs(np.array([[0, 1]]), np.array([[[2.0], [5.0]]]), np.ones((1, 2))).paths()
        >>> tailrace.StagedInputs.of(paths).noise.shape
        (1, 2, 1)
    """

    node: Integers
    noise: Floats
    weight: Floats
    probability: Floats | None = None
    name: NDArray[np.str_] | None = None
