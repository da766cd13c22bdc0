"""Models of a user's next fill, given its present fill and the prices. A fill is inventory / contracted capacity."""

from abc import ABC, abstractmethod

import numpy as np

from tailrace import Floats
from tailrace_plugins.extras import learning
from tailrace_plugins.inputs.users.regression import Posterior, fit_process

SIDES = {"injection": 1, "withdrawal": -1}
# A smaller change in fill counts as neither an injection nor a withdrawal.
STILL = 1e-6


class Behaviour(ABC):
    """The conditional distribution of the next fill, fitted on construction.

    `points` is [observation, feature]: standardised features, and then the user's index. `before` and `after` are the
    fills at the start and end of each observed step. `converged` is false if a likelihood's maximum was not reached.
    """

    converged = True

    @abstractmethod
    def __init__(self, points: Floats, before: Floats, after: Floats, users: int, inducing_points: int) -> None: ...

    @abstractmethod
    def draw(self, points: Floats, fills: Floats, shocks: Floats) -> Floats:
        """The next fills, not clipped to [0, 1], from `points` [..., feature] and standard normal `shocks` [..., 2]."""


class Unchanging(Behaviour):
    """A Gaussian random walk with no drift."""

    def __init__(self, points: Floats, before: Floats, after: Floats, users: int, inducing_points: int) -> None:
        self._deviation = float(np.sqrt(np.mean((after - before) ** 2)))

    def draw(self, points: Floats, fills: Floats, shocks: Floats) -> Floats:
        return fills + self._deviation * shocks[..., 0]


class Direct(Behaviour):
    """Gaussian-process regression of the next fill."""

    def __init__(self, points: Floats, before: Floats, after: Floats, users: int, inducing_points: int) -> None:
        self._process = fit_process(points, after, users, inducing_points)
        self.converged = self._process.converged

    def draw(self, points: Floats, fills: Floats, shocks: Floats) -> Floats:
        return _sample(self._process, points, shocks[..., 0])


class TwoThresholds(Behaviour):
    """A classifier of the direction of the move, and a Gaussian process for each of the two thresholds.

    A threshold is observed only when a user moves to it, so each is fitted to the moves in its own direction.
    """

    def __init__(self, points: Floats, before: Floats, after: Floats, users: int, inducing_points: int) -> None:
        side, self._users = np.sign(after - before) * (np.abs(after - before) > STILL), users
        self.thresholds = {
            sign: fit_process(points[side == sign], after[side == sign], users, inducing_points)
            for sign in SIDES.values()
            if (side == sign).any()
        }
        self.converged = all(process.converged for process in self.thresholds.values())
        self._sides = np.unique(side)
        if len(self._sides) > 1:
            boosting = learning("sklearn.ensemble", "a decision-rule model").GradientBoostingClassifier
            self._classifier = boosting(n_estimators=50, max_depth=3, min_samples_leaf=5, random_state=0)
            self._classifier.fit(self._one_hot(points), side)

    def draw(self, points: Floats, fills: Floats, shocks: Floats) -> Floats:
        from scipy.special import ndtr

        from tailrace import categorical  # It loads Numba.

        probabilities = np.ones((*points.shape[:-1], len(self._sides)))
        if len(self._sides) > 1:
            rows = self._one_hot(points.reshape(-1, points.shape[-1]))
            probabilities = self._classifier.predict_proba(rows).reshape(probabilities.shape)
        side = self._sides[categorical(probabilities, ndtr(shocks[..., 1]))]
        next_fills = fills + 0 * side
        for sign, threshold in self.thresholds.items():
            next_fills = next_fills + (side == sign) * sign * np.maximum(
                sign * (_sample(threshold, points, shocks[..., 0]) - fills), 0
            )
        return np.asarray(next_fills)

    def _one_hot(self, points: Floats) -> Floats:
        """One-hot encode the user's index, which is categorical."""
        return np.column_stack([points[:, :-1], points[:, -1:] == np.arange(self._users)])


def _sample(process: Posterior, points: Floats, shocks: Floats) -> Floats:
    mean, deviation = (
        each.reshape(points.shape[:-1]) for each in process.predict(points.reshape(-1, points.shape[-1]))
    )
    return mean + deviation * shocks
