"""The feasibility cuts of one node."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace import Booleans, Floats

_ROUNDING = 1e-12


class FeasibilityCuts(NamedTuple):
    """Feasibility cuts. `cuts` is [cut, slopes and then intercept], and each must be at most 0 at the outgoing state.

    `causes` has, for each cut, the diagnosis of the infeasible stage that it derives from. `added` counts all the cuts
    ever added, including those since dropped.
    """

    cuts: Floats
    causes: Sequence[str] = ()
    added: int = 0

    def with_cut(self, cut: Floats, cause: str) -> "FeasibilityCuts":
        """Add a cut, normalised by its largest slope. Of parallel cuts, only the tightest is kept."""
        cut = cut / np.abs(cut[:-1]).max()
        is_parallel = np.isclose(self.cuts[:, :-1], cut[:-1], rtol=_ROUNDING, atol=0).all(axis=1)
        if (self.cuts[is_parallel, -1] > cut[-1]).any():
            return self._replace(added=self.added + 1)
        causes = [each for each, is_dropped in zip(self.causes, is_parallel, strict=True) if not is_dropped]
        return FeasibilityCuts(np.vstack([self.cuts[~is_parallel], cut]), [*causes, cause], self.added + 1)

    def allow(self, points: Floats) -> Booleans:
        """Whether each of `points`, [point, state], satisfies every cut, to within rounding error."""
        slopes, intercepts = self.cuts[:, :-1].T, self.cuts[:, -1]
        rounding = _ROUNDING * (np.abs(points) @ np.abs(slopes) + np.abs(intercepts))
        return np.asarray((points @ slopes + intercepts <= rounding).all(axis=1))

    def snapshot(self) -> list[NDArray[Any]]:
        return [self.cuts, np.frombuffer(json.dumps([self.causes, self.added]).encode(), np.uint8)]


def restored_feasibility_cuts(arrays: Sequence[NDArray[Any]]) -> FeasibilityCuts:
    return FeasibilityCuts(arrays[0], *json.loads(arrays[1].tobytes()))


def feasibility_cuts_as_arrays(by_node: Sequence[FeasibilityCuts]) -> dict[str, NDArray[Any]]:
    """The arrays that store every node's feasibility cuts, or no arrays if there are no cuts."""
    if not any(node.causes for node in by_node):
        return {}
    return {
        "feasibility_cuts": np.vstack([node.cuts for node in by_node]),
        "feasibility_nodes": np.repeat(np.arange(len(by_node)), [len(node.cuts) for node in by_node]),
        "feasibility_causes": np.array([cause for node in by_node for cause in node.causes], np.str_),
    }


def stored_feasibility_cuts(arrays: Mapping[str, NDArray[Any]], node: int) -> FeasibilityCuts:
    if "feasibility_cuts" not in arrays:
        return FeasibilityCuts(np.zeros((0, arrays["cuts"].shape[1])))
    at_node = arrays["feasibility_nodes"] == node
    return FeasibilityCuts(arrays["feasibility_cuts"][at_node], arrays["feasibility_causes"][at_node].tolist())
