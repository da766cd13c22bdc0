"""Stochastic search with smoothed gradients (Mortimer and Mieth, Algorithm 1, after Ghadimi and Powell)."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from tailrace import Booleans, Estimate, Exploration, Floats, Search, Training, Trial, Verdict, setting, suggest
from tailrace_plugins.searches.judging import described, no_verdict, percent, usable

# The share of the iterates, at the end, that are averaged into the answer.
_AVERAGED = 0.25
# The weight of the newest squared difference in their exponential moving average.
_FORGETTING = 0.05
_TINY_NUDGE = 0.005
_BY_KEY = ("sizes", "lowest", "highest")


class Tune(Search):
    """Tunes numeric settings, and lists of them, by stochastic gradient descent on a simulated metric.

    The gradient is a zeroth-order estimate by Gaussian smoothing (Mortimer and Mieth, Algorithm 1). Each step evaluates
    the current settings and a random perturbation of them, the nudge, on one fresh mini-batch of paths. The initial and
    final settings are then compared out of sample, on the evaluator's usual paths. Each setting stays within its
    allowed range, and integer settings are rounded.
    """

    name = "tune"

    over: dict[str, list[Any]] = setting({}, description="Leave this out: it is filled in from start")
    start: dict[str, float | list[float]] = setting(
        description='The settings to tune, by dotted key, with their first values: { "solver.theta" = [1.0, 1.0] }',
        min_length=1,
    )
    steps: int = setting(200, description="The number of gradient steps. Each takes two runs", ge=1)
    batch_paths: int = setting(10, description="The number of paths in each step's mini-batch", ge=2)
    nudge: float = setting(
        0.1,
        description="The standard deviation of the random perturbation, in the settings' units: the paper's eta",
        gt=0,
    )
    rate: float = setting(
        0.2, description="The initial step size (learning rate). It decays to about a tenth of this", gt=0
    )
    sizes: dict[str, Annotated[float, Field(gt=0)]] = setting(
        {},
        description="By key, a scale factor on nudge and rate, for a setting whose magnitude is far from 1. An integer"
        " setting's nudge is at least 1",
    )
    averaging: float = setting(
        0.25,
        description="The weight of each new gradient in the moving average of gradients: the paper's phi",
        gt=0,
        le=1,
    )
    lowest: float | dict[str, float] = setting(
        0.0, description="A lower bound on all the settings, or bounds by key. A key that is left out has a bound of 0"
    )
    highest: float | dict[str, float] | None = setting(
        None, description="An upper bound on all the settings, or bounds by key. A key that is left out has none"
    )
    seed: int = setting(0, description="The seed of the random perturbations", ge=0)

    @model_validator(mode="before")
    @classmethod
    def _varies_what_it_starts_from(cls, table: Any) -> Any:
        if not (isinstance(table, Mapping) and isinstance(table.get("start"), Mapping)):
            return table
        # Sorted, since random perturbations are assigned by position.
        start = dict(sorted(cls.dotted(table["start"]).items()))
        by_key = {name: cls.dotted(table[name]) for name in _BY_KEY if isinstance(table.get(name), Mapping)}
        over = {key: [value] for key, value in start.items()}
        if isinstance(given := table.get("over"), Mapping) and given and cls.dotted(given) != over:
            raise ValueError("tuning tries no list of values. Leave out over, and give first values in start.")
        return {**table, **by_key, "start": start, "over": over}

    @model_validator(mode="after")
    def _starts_within_bounds(self) -> Self:
        for name in (name for name in _BY_KEY if isinstance(getattr(self, name), Mapping)):
            if unknown := [key for key in getattr(self, name) if key not in self.start]:
                raise ValueError(
                    f"{name} names {unknown[0]!r}, which is not in start. {suggest(unknown[0], self.start)}"
                )
        first, (lowest, highest) = self._initial_point(), self._given_bounds()
        if not len(first) or not ((lowest <= first) & (first <= highest)).all():
            raise ValueError("start needs at least one value, and each must lie between lowest and highest.")
        return self

    def also_sets(self) -> list[str]:
        return list(self.batch_settings(1, self.batch_paths))

    def most_trials(self) -> int:
        return 2 * self.steps + 2

    def explore(self) -> Exploration:
        (first,) = yield [self._by_key(self._initial_point())]
        if not usable(self, [first]):
            return no_verdict(self)
        rng, point, size = np.random.default_rng(self.seed), self._initial_point(), self._sizes()
        is_whole = self._is_integer()
        gradient, iterates, mean_square, failed, flat = np.zeros(len(point)), [], 0.0, 0, 0
        for step in range(1, self.steps + 1):
            point = self._bounded(point - self.rate / math.sqrt(1 + 99 * (step - 1) / self.steps) * size * gradient)
            nudged = self._bounded(point + self.nudge * size * rng.standard_normal(len(point)))
            moved = np.where(is_whole, np.round(nudged) - np.round(point), nudged - point)
            batch = self.batch_settings(step, self.batch_paths)
            at_point, at_nudged = yield Training([self._settings(point) | batch, self._settings(nudged) | batch])
            iterates.append(point)
            if len(usable(self, [at_point, at_nudged])) < 2 or not math.isfinite(
                difference := (self.score(at_nudged) - self.score(at_point)).value
            ):
                failed += 1
                continue
            flat += not difference
            # Dividing by the running root mean square of the differences makes the rate free of the metric's scale.
            mean_square += max(_FORGETTING, 1 / (step - failed)) * (difference**2 - mean_square)
            slope = difference / math.sqrt(mean_square) * moved / (self.nudge * size) if mean_square else 0.0
            gradient += self.averaging * (slope - gradient)
        (last,) = yield [self._settings(np.mean(iterates[-math.ceil(_AVERAGED * self.steps) :], axis=0))]
        return self._verdict(first, last, failed, flat) if usable(self, [last]) else no_verdict(self)

    def _verdict(self, first: Trial, last: Trial, failed: int, flat: int) -> Verdict:
        before, after = (Estimate.of(trial.runs, self.by) for trial in (first, last))
        sentences = [
            f"After {self.steps:,} steps on batches of {self.batch_paths:,} paths, and evaluated out of sample, "
            f"{self.by} is {described(after)}, against {described(before)} at the start: a change of "
            f"{described(after - before)}. Each ± is a standard error."
        ]
        if not after.differs_from(before, self.confidence):
            sentences.append(f"At {percent(self.confidence)} confidence, the two cannot be told apart.")
        elif self.score(last).value > self.score(first).value:
            sentences.append("That is worse than the start. Try a lower rate, or larger batches.")
        if flat > self.steps / 2:
            sentences.append(f"In {flat:,} of the steps the nudge changed nothing, so the gradient estimate was zero.")
        if (self.nudge * self._sizes() < _TINY_NUDGE * np.abs(self._initial_point())).any():
            sentences.append("The nudge is tiny relative to a setting, which can hardly have moved. Scale it in sizes.")
        if failed:
            sentences.append(f"Steps that gave no number, and were skipped: {failed:,}.")
        return Verdict(last, " ".join(sentences))

    def _initial_point(self) -> Floats:
        return np.concatenate([np.atleast_1d(value) for value in self.start.values()]).astype(np.float64)

    def _for_each_number(self, given: float | Mapping[str, float] | None, default: float) -> Floats:
        by_key = given if isinstance(given, Mapping) else {} if given is None else dict.fromkeys(self.start, given)
        return np.concatenate([np.full(np.size(first), by_key.get(key, default)) for key, first in self.start.items()])

    def _is_integer(self) -> Booleans:
        return self._for_each_number({key: self.range_of(key).is_whole for key in self.start}, 0) > 0

    def _sizes(self) -> Floats:
        sizes = self._for_each_number(self.sizes, 1.0)
        return np.where(self._is_integer(), np.maximum(sizes, 1 / self.nudge), sizes)

    def _digits(self) -> list[int]:
        """The number of decimal places that each value is rounded to."""
        decimals = [2 - math.floor(math.log10(self.nudge * size)) for size in self._sizes()]
        return [0 if is_whole else places for places, is_whole in zip(decimals, self._is_integer(), strict=True)]

    def _given_bounds(self) -> tuple[Floats, Floats]:
        return self._for_each_number(self.lowest, 0.0), self._for_each_number(self.highest, math.inf)

    def _bounded(self, point: Floats) -> Floats:
        """Project a point onto the given bounds and each setting's allowed range."""
        (lowest, highest), ranges = self._given_bounds(), {key: self.range_of(key) for key in self.start}
        range_low, range_high = (
            self._for_each_number({key: allowed[side] for key, allowed in ranges.items()}, 0) for side in (0, 1)
        )
        # A strict bound arrives as the adjacent float. Move it inwards by one unit of the last decimal place instead.
        steps = 10.0 ** -np.array(self._digits())
        range_low, range_high = (
            np.where(np.isfinite(near := np.round(limit, 12)) & (near != limit), near + sign * steps, limit)
            for limit, sign in ((range_low, 1), (range_high, -1))
        )
        lowest, highest = np.maximum(lowest, range_low), np.minimum(highest, range_high)
        is_whole = self._is_integer()
        return np.clip(
            point, np.where(is_whole, np.ceil(lowest), lowest), np.where(is_whole, np.floor(highest), highest)
        )

    def _settings(self, point: Floats) -> dict[str, Any]:
        rounded = [round(float(value), digits) for value, digits in zip(point, self._digits(), strict=True)]
        # Rounding can cross a bound that has more digits.
        return self._by_key(self._bounded(np.array(rounded)))

    def _by_key(self, point: Floats) -> dict[str, Any]:
        pairs = zip(point.tolist(), self._is_integer(), strict=True)
        values = (int(value) if is_whole else value for value, is_whole in pairs)
        return {
            key: [next(values) for _ in first] if isinstance(first, list) else next(values)
            for key, first in self.start.items()
        }
