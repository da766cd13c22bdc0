"""Detecting the end-of-horizon effect: a policy that drains storage because nothing values what is left."""

from collections.abc import Mapping, Sequence

import numpy as np

from tailrace._model.paths import Trajectories
from tailrace._staged.program import StageProgram

# It is drained if it loses this share of what it began with, and that is this share of all that goes in and out.
_LOST, _OF_ALL_MOVED = 0.5, 0.05


def drained(
    trajectories: Trajectories, stores: Mapping[str, tuple[int, float]], last: StageProgram, earlier: StageProgram
) -> Sequence[str]:
    """The warning, if one is due. `stores` has each quantity that is a state, with its column and its initial level."""
    falls = []
    for name, (column, initial) in stores.items():
        levels = trajectories.values[name].reshape(-1, trajectories.timescale.span_steps)
        end, moved = levels[:, -1].mean(), np.abs(np.diff(levels, prepend=initial)).sum(axis=1).mean()
        least = max(_LOST * (initial - last.lower[column]), _OF_ALL_MOVED * moved, 1e-9 * abs(initial))
        if initial - end > least and not _has_end_value(column, last, earlier):
            falls.append(name)
    if not falls:
        return []
    listed = ", ".join(falls[:3]) + " and more" * (len(falls) > 3)
    return [
        f"the horizon gives no end value to {listed}, so the policy drains over half of it, and looks cheaper than it "
        "is. Give the end a value, or plan beyond the stages that are scored"
    ]


def _has_end_value(column: int, last: StageProgram, earlier: StageProgram) -> bool:
    """Whether the last stage rewards or binds the state as an earlier one does not."""
    rows = [int((program.matrix.indices == column).sum()) for program in (last, earlier)]
    is_rewarded = last.cost[column] < 0 or column in last.random_cost.row
    return bool(is_rewarded or rows[0] > rows[1] or last.lower[column] > earlier.lower[column])
