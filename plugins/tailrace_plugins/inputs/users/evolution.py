"""Prices and users' inventories as one process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailrace import Evolution, Floats, Results, Table
from tailrace_plugins.inputs.gaussian import covariance_root
from tailrace_plugins.inputs.users.behaviour import SIDES, STILL, Behaviour, TwoThresholds
from tailrace_plugins.inputs.users.ledger import Ledger

_CURVE_POINTS = 25


class Users(Evolution):
    """The process of the prices, each user's inventory, and `fill`: total inventory / total contracted capacity.

    It is fitted to the first `fitted` steps of the ledger. Each price is a log-AR(1), fitted by least squares, and
    their shocks are correlated.
    """

    def __init__(
        self,
        ledger: Ledger,
        fitted: int,
        prices: Sequence[str],
        contracts: Floats,
        behaviour: type[Behaviour],
        *,
        shared: bool,
        inducing_points: int,
    ) -> None:
        self.subjects = [f"user {number}" for number in range(1, len(contracts) + 1)]
        self.names, self.shocks = [*prices, *self.subjects, "fill"], len(prices) + 2 * len(contracts)
        self._contracts, self._shared = contracts, shared
        self.initial = self.values(ledger.prices[-1], ledger.inventories[-1])
        later = np.flatnonzero(ledger.follows[:fitted])
        logs, self._before, self._after = (
            np.log(ledger.prices),
            *(ledger.inventories[at] / contracts for at in (later - 1, later)),
        )
        self._logs = logs[later - 1]
        self._centre, self._scale = (
            self._logs.mean(axis=0),
            np.where(np.ptp(self._logs, axis=0), self._logs.std(axis=0), 1),
        )
        self._fit_prices(self._logs - self._centre, logs[later] - self._centre)

        def fit(users: Sequence[int]) -> Behaviour:
            points = np.vstack([self._points(self._logs, self._before[:, user], user) for user in users])
            before, after = (fills[:, users].T.ravel() for fills in (self._before, self._after))
            return behaviour(points, before, after, len(users), inducing_points)

        everyone = list(range(len(contracts)))
        self._behaviours = [fit(everyone)] * len(everyone) if shared else [fit([user]) for user in everyone]
        self.unconverged = [
            subject for subject, own in zip(self.subjects, self._behaviours, strict=True) if not own.converged
        ]

    def values(self, prices: Floats, inventories: Floats) -> Floats:
        return np.concatenate(
            [prices, inventories, inventories.sum(axis=-1, keepdims=True) / self._contracts.sum()], axis=-1
        )

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        count = len(self._centre)
        logs, fills = np.log(values[..., :count]), values[..., count:-1] / self._contracts
        next_fills = [
            behaviour.draw(
                self._points(logs, fills[..., user], user), fills[..., user], shocks[..., count + 2 * user :][..., :2]
            )
            for user, behaviour in enumerate(self._behaviours)
        ]
        prices = np.exp(self._centre + self._decay * (logs - self._centre) + shocks[..., :count] @ self._root)
        # A normal draw is unbounded, so fills are clipped to what the contract allows.
        return self.values(prices, np.clip(np.stack(next_fills, axis=-1), 0, 1) * self._contracts)

    def thresholds(self) -> Results:
        """Tables of the fitted thresholds and the observed moves, against the first price.

        Other prices are held at their geometric means. The present fill is a kernel-weighted mean of the fills before
        moves in that direction at similar prices.
        """
        logs = np.tile(self._centre, (_CURVE_POINTS, 1))
        logs[:, 0] = np.linspace(self._logs[:, 0].min(), self._logs[:, 0].max(), _CURVE_POINTS)
        curves: list[tuple[Any, ...]] = []
        moves: list[tuple[Any, ...]] = []
        for user, behaviour in enumerate(self._behaviours):
            for side, sign in SIDES.items():
                moved = sign * (self._after - self._before)[:, user] > STILL
                if isinstance(behaviour, TwoThresholds) and moved.any():
                    seen = self._logs[moved, 0]
                    # Fill and price move together, so one fill for all prices would be a state that never arises.
                    weights = np.exp(-(((logs[:, :1] - seen) / self._scale[0] * 3) ** 2) / 2) + 1e-300
                    points = self._points(logs, weights @ self._before[moved, user] / weights.sum(axis=1), user)
                    mean, deviation = behaviour.thresholds[sign].predict(points, noisy=False)
                    curves += [
                        (user + 1, side, *row)
                        for row in np.column_stack([np.exp(logs[:, 0]), mean, deviation]).tolist()
                    ]
                    moves += [
                        (user + 1, side, *row)
                        for row in np.column_stack([np.exp(seen), self._after[moved, user]]).tolist()
                    ]
        columns = ("user", "side", "price", "fill", "deviation")
        tables = {"thresholds": curves, "moves": moves} if curves else {}
        return Results(
            tables={
                name: Table(dict(zip(columns, zip(*rows, strict=True), strict=False))) for name, rows in tables.items()
            }
        )

    def _points(self, logs: Floats, fills: Floats, user: int) -> Floats:
        user_features = np.stack([4 * fills - 2, np.full_like(fills, user * self._shared)], axis=-1)
        return np.concatenate([(logs - self._centre) / self._scale, user_features], axis=-1)

    def _fit_prices(self, before: Floats, after: Floats) -> None:
        # A short sample can give an explosive AR(1), so the coefficient is capped at a unit root.
        self._decay = np.minimum((before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-300), 1)
        errors = after - self._decay * before
        self._root = covariance_root(errors.T @ errors / len(errors))
