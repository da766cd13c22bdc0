"""Schedules replay sweeps: the batch learning of Ávila, Papavasiliou and Löhndorf.

A sweep over only some of the trial points seldom improves the cuts that determine the bound. So sweeps cover them all,
and the work between two sweeps adapts instead. Work is counted in cuts, not seconds, so that runs are reproducible.
"""

from dataclasses import astuple, dataclass

import numpy as np

from tailrace import Floats

# On a short horizon, a few passes propagate values from the last stage to the first, so an early sweep gains little.
_FEWEST_PASSES_FIRST, _MOST_PASSES_FIRST, _STAGES_FIRST = 32, 100, 1200
_SHORTEST_WAIT, _LONGEST_WAIT = 0.4, 6.0
_MOST_SLOWING, _MOST_HASTENING = 2.0, 4.0
# Part of a sweep's gain shows only in the passes after it.
_CREDIT = 2.0


@dataclass
class Schedule:
    """Decides when the next sweep is due, from the gain in the bound per cut of sweeps and of ordinary passes.

    Between sweeps, passes generate `wait` times as many cuts as the last sweep did. The next sweep comes when the count
    of cuts reaches `due`. `bound` and `cuts_made` are the baseline from which the passes' gain is measured.
    """

    sweeps: float = 0
    wait: float = 1.0
    due: float = 0.0
    bound: float = -np.inf
    cuts_made: float = 0.0

    def is_due(self, passes_done: int, stages: int, cuts_made: int, bound: float) -> bool:
        """Whether to sweep now. Call it after each batch of passes. `stages` is the length of a pass."""
        first_after = min(max(_STAGES_FIRST // stages, _FEWEST_PASSES_FIRST), _MOST_PASSES_FIRST)
        if passes_done <= first_after // 2:
            # The first passes gain far more than any later ones.
            self.bound, self.cuts_made = bound, cuts_made
        return passes_done >= first_after and cuts_made >= self.due and cuts_made > self.cuts_made

    def swept(self, before: tuple[int, float], after: tuple[int, float]) -> None:
        """Record a sweep. `before` and `after` are each the count of cuts generated and the best bound."""
        size = max(after[0] - before[0], 1)
        by_passes = (before[1] - self.bound) / (before[0] - self.cuts_made)
        by_sweep = _CREDIT * (after[1] - before[1]) / size
        is_rounding = after[1] - before[1] <= 1e-9 * abs(after[1])
        lead = 0.0 if is_rounding else by_sweep / by_passes if by_passes > 0 else np.inf
        self.wait /= min(max(lead, 1 / _MOST_SLOWING), _MOST_HASTENING)
        self.wait = min(max(self.wait, _SHORTEST_WAIT), _LONGEST_WAIT)
        self.due, (self.cuts_made, self.bound) = after[0] + self.wait * size, after
        self.sweeps += 1

    def snapshot(self) -> Floats:
        return np.array(astuple(self), np.float64)
