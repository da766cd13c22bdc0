"""Prices and users' inventories as one process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailrace import Evolution, Floats, Results, Table
from tailrace_plugins.inputs.users.behaviour import SIDES, STILL, Behaviour, TwoThresholds
from tailrace_plugins.inputs.users.ledger import Ledger

_CURVE_POINTS = 25


class Users(Evolution):
    """The values are the prices, each user's inventory, and `fill`, the share of all contracts that is in use.

    It sees only the first `fitted` steps of the ledger. Prices are a log-AR(1) each, with correlated shocks.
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
        self._centre, self._spread = (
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

    def values(self, prices: Floats, inventories: Floats) -> Floats:
        return np.concatenate(
            [prices, inventories, inventories.sum(axis=-1, keepdims=True) / self._contracts.sum()], axis=-1
        )

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        count = len(self._centre)
        logs, fills = np.log(values[..., :count]), values[..., count:-1] / self._contracts
        later = [
            behaviour.draw(
                self._points(logs, fills[..., user], user), fills[..., user], shocks[..., count + 2 * user :][..., :2]
            )
            for user, behaviour in enumerate(self._behaviours)
        ]
        prices = np.exp(self._centre + self._kept * (logs - self._centre) + shocks[..., :count] @ self._root)
        # A normal draw can pass what a contract allows, and a user then stops at the limit.
        return self.values(prices, np.clip(np.stack(later, axis=-1), 0, 1) * self._contracts)

    def thresholds(self) -> Results:
        """Against the first price, with the others at their means and the fill as it usually is before such a move."""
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
                    near = np.exp(-(((logs[:, :1] - seen) / self._spread[0] * 3) ** 2) / 2) + 1e-300
                    points = self._points(logs, near @ self._before[moved, user] / near.sum(axis=1), user)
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
        own = np.stack([4 * fills - 2, np.full_like(fills, user * self._shared)], axis=-1)
        return np.concatenate([(logs - self._centre) / self._spread, own], axis=-1)

    def _fit_prices(self, before: Floats, after: Floats) -> None:
        # A short sample can suggest growth without end, and a random walk is the nearest that makes sense.
        self._kept = np.minimum((before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-300), 1)
        errors = after - self._kept * before
        sizes, vectors = np.linalg.eigh(errors.T @ errors / len(errors))
        self._root = vectors * np.sqrt(np.maximum(sizes, 0)) @ vectors.T
