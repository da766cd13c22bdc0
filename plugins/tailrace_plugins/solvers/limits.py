"""The feasibility cuts of one node."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace import Booleans, Floats

_ROUNDING = 1e-12


class Limits(NamedTuple):
    """`cuts` is [cut, slopes and then intercept], and each must be at most zero at the outgoing state.

    Each has one of the `causes`: the infeasible stage that it goes back to. `made` counts the dropped ones too.
    """

    cuts: Floats
    causes: Sequence[str] = ()
    made: int = 0

    def with_cut(self, cut: Floats, cause: str) -> "Limits":
        """Of parallel cuts, only the tightest is kept."""
        cut = cut / np.abs(cut[:-1]).max()
        is_parallel = np.isclose(self.cuts[:, :-1], cut[:-1], rtol=_ROUNDING, atol=0).all(axis=1)
        if (self.cuts[is_parallel, -1] > cut[-1]).any():
            return self._replace(made=self.made + 1)
        causes = [each for each, is_dropped in zip(self.causes, is_parallel, strict=True) if not is_dropped]
        return Limits(np.vstack([self.cuts[~is_parallel], cut]), [*causes, cause], self.made + 1)

    def allow(self, points: Floats) -> Booleans:
        slopes, intercepts = self.cuts[:, :-1].T, self.cuts[:, -1]
        rounding = _ROUNDING * (np.abs(points) @ np.abs(slopes) + np.abs(intercepts))
        return np.asarray((points @ slopes + intercepts <= rounding).all(axis=1))

    def snapshot(self) -> list[NDArray[Any]]:
        return [self.cuts, np.frombuffer(json.dumps([self.causes, self.made]).encode(), np.uint8)]


def restored_limits(arrays: Sequence[NDArray[Any]]) -> Limits:
    return Limits(arrays[0], *json.loads(arrays[1].tobytes()))


def limits_as_arrays(each_nodes: Sequence[Limits]) -> dict[str, NDArray[Any]]:
    """For the store. There are none if no node has a cut."""
    if not any(limits.causes for limits in each_nodes):
        return {}
    return {
        "feasibility_cuts": np.vstack([limits.cuts for limits in each_nodes]),
        "feasibility_nodes": np.repeat(np.arange(len(each_nodes)), [len(limits.cuts) for limits in each_nodes]),
        "feasibility_causes": np.array([cause for limits in each_nodes for cause in limits.causes], np.str_),
    }


def stored_limits(arrays: Mapping[str, NDArray[Any]], node: int) -> Limits:
    if "feasibility_cuts" not in arrays:
        return Limits(np.zeros((0, arrays["cuts"].shape[1])))
    own = arrays["feasibility_nodes"] == node
    return Limits(arrays["feasibility_cuts"][own], arrays["feasibility_causes"][own].tolist())
