"""How some users' next fill follows from their present one and the prices. A fill is a share of the contract."""

from abc import ABC, abstractmethod

import numpy as np

from tailrace import Floats
from tailrace_plugins.extras import learning
from tailrace_plugins.inputs.users.regression import Posterior, fit_process

SIDES = {"injection": 1, "withdrawal": -1}
# A change smaller than this share of the contract is holding still.
STILL = 1e-6


class Behaviour(ABC):
    """It is fitted to `points`, which are standardised features and then the user, with their fills `before` and
    `after`."""

    @abstractmethod
    def __init__(self, points: Floats, before: Floats, after: Floats, users: int, inducing_points: int) -> None: ...

    @abstractmethod
    def draw(self, points: Floats, fills: Floats, shocks: Floats) -> Floats:
        """`points` is [..., feature] and `shocks` is [..., 2]. The result may lie beyond 0 or 1."""


class Unchanging(Behaviour):
    def __init__(self, points: Floats, before: Floats, after: Floats, users: int, inducing_points: int) -> None:
        self._deviation = float(np.sqrt(np.mean((after - before) ** 2)))

    def draw(self, points: Floats, fills: Floats, shocks: Floats) -> Floats:
        return fills + self._deviation * shocks[..., 0]


class Direct(Behaviour):
    def __init__(self, points: Floats, before: Floats, after: Floats, users: int, inducing_points: int) -> None:
        self._process = fit_process(points, after, users, inducing_points)

    def draw(self, points: Floats, fills: Floats, shocks: Floats) -> Floats:
        return _drawn(self._process, points, shocks[..., 0])


class TwoThresholds(Behaviour):
    """A threshold is seen only when a user moves to it, so each is fitted on its own side's moves."""

    def __init__(self, points: Floats, before: Floats, after: Floats, users: int, inducing_points: int) -> None:
        side, self._users = np.sign(after - before) * (np.abs(after - before) > STILL), users
        self.thresholds = {
            sign: fit_process(points[side == sign], after[side == sign], users, inducing_points)
            for sign in SIDES.values()
            if (side == sign).any()
        }
        self._sides = np.unique(side)
        if len(self._sides) > 1:
            boosting = learning("sklearn.ensemble", "a decision-rule model").GradientBoostingClassifier
            self._classifier = boosting(n_estimators=50, max_depth=3, min_samples_leaf=5, random_state=0)
            self._classifier.fit(self._told_apart(points), side)

    def draw(self, points: Floats, fills: Floats, shocks: Floats) -> Floats:
        from scipy.special import ndtr

        from tailrace import categorical  # It loads Numba.

        chances = np.ones((*points.shape[:-1], len(self._sides)))
        if len(self._sides) > 1:
            rows = self._told_apart(points.reshape(-1, points.shape[-1]))
            chances = self._classifier.predict_proba(rows).reshape(chances.shape)
        side = self._sides[categorical(chances, ndtr(shocks[..., 1]))]
        later = fills + 0 * side
        for sign, threshold in self.thresholds.items():
            later = later + (side == sign) * sign * np.maximum(
                sign * (_drawn(threshold, points, shocks[..., 0]) - fills), 0
            )
        return np.asarray(later)

    def _told_apart(self, points: Floats) -> Floats:
        """Users have no order, so each gets a column."""
        return np.column_stack([points[:, :-1], points[:, -1:] == np.arange(self._users)])


def _drawn(process: Posterior, points: Floats, shocks: Floats) -> Floats:
    mean, deviation = (
        each.reshape(points.shape[:-1]) for each in process.predict(points.reshape(-1, points.shape[-1]))
    )
    return mean + deviation * shocks
