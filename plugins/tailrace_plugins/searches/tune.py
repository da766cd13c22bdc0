"""Stochastic search with smoothed gradients (Mortimer and Mieth, Algorithm 1, after Ghadimi and Powell)."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from tailrace import Booleans, Estimate, Exploration, Floats, Search, Training, Trial, Verdict, setting, suggest
from tailrace_plugins.searches.judging import described, no_verdict, percent, usable

# The share of the last steps whose settings are averaged into the answer.
_AVERAGED = 0.25
# How fast the typical size of a difference is forgotten.
_FORGETTING = 0.05
_TINY_NUDGE = 0.005
_BY_KEY = ("sizes", "lowest", "highest")


class Tune(Search):
    """Tunes any numbers and lists of numbers together, by following noisy gradients of a simulated metric.

    Each step tries the settings, and a random nudge of them, on one fresh batch of paths. The start and the end are
    then compared on the evaluator's own paths, which no step saw. Each setting stays within its own range, and one
    that takes whole numbers is rounded to them.
    """

    name = "tune"

    over: dict[str, list[Any]] = setting({}, description="Filled in from start")
    start: dict[str, float | list[float]] = setting(
        description='The settings to tune, by dotted key, with their first values: { "solver.theta" = [1.0, 1.0] }',
        min_length=1,
    )
    steps: int = setting(200, description="How many steps to take. Each is two runs", ge=1)
    batch_paths: int = setting(10, description="The paths of each step", ge=2)
    nudge: float = setting(0.1, description="The size of a nudge, in the settings' own units: the paper's eta", gt=0)
    rate: float = setting(0.2, description="The size of the first steps. Later ones shrink to a tenth of it", gt=0)
    sizes: dict[str, Annotated[float, Field(gt=0)]] = setting(
        {},
        description="By key, a factor on nudge and rate, for a setting that is not near 1 in size. "
        "A whole number is nudged by at least 1",
    )
    averaging: float = setting(0.25, description="The weight of each new gradient: the paper's phi", gt=0, le=1)
    lowest: float | dict[str, float] = setting(
        0.0, description="No setting goes below this. By key, it is 0 for the rest."
    )
    highest: float | dict[str, float] | None = setting(
        None, description="No setting goes above this. By key, the rest have no limit"
    )
    seed: int = setting(0, description="Decides the nudges", ge=0)

    @model_validator(mode="before")
    @classmethod
    def _varies_what_it_starts_from(cls, table: Any) -> Any:
        if not (isinstance(table, Mapping) and isinstance(table.get("start"), Mapping)):
            return table
        start = dict(sorted(cls.dotted(table["start"]).items()))  # Each nudge goes by its place.
        by_key = {name: cls.dotted(table[name]) for name in _BY_KEY if isinstance(table.get(name), Mapping)}
        over = {key: [value] for key, value in start.items()}
        if isinstance(given := table.get("over"), Mapping) and given and cls.dotted(given) != over:
            raise ValueError("tuning tries no list of values. Leave out over, and give first values in start.")
        return {**table, **by_key, "start": start, "over": over}

    @model_validator(mode="after")
    def _starts_within_bounds(self) -> Self:
        for name in (name for name in _BY_KEY if isinstance(getattr(self, name), Mapping)):
            for key in (key for key in getattr(self, name) if key not in self.start):
                raise ValueError(f"{name} names {key!r}, which is not in start. {suggest(key, self.start)}")
        first, (lowest, highest) = self._first(), self._own_bounds()
        if not len(first) or not ((lowest <= first) & (first <= highest)).all():
            raise ValueError("start needs some values, all from lowest to highest.")
        return self

    def also_sets(self) -> list[str]:
        return list(self.batch_settings(1, self.batch_paths))

    def most_trials(self) -> int:
        return 2 * self.steps + 2

    def explore(self) -> Exploration:
        (first,) = yield [self._by_key(self._first())]
        if not usable(self, [first]):
            return no_verdict(self)
        rng, point, size = np.random.default_rng(self.seed), self._first(), self._sizes()
        is_whole = self._are_whole()
        gradient, visited, typical, failed, flat = np.zeros(len(point)), [], 0.0, 0, 0
        for step in range(1, self.steps + 1):
            point = self._bounded(point - self.rate / math.sqrt(1 + 99 * (step - 1) / self.steps) * size * gradient)
            nudged = self._bounded(point + self.nudge * size * rng.standard_normal(len(point)))
            moved = np.where(is_whole, np.round(nudged) - np.round(point), nudged - point)
            batch = self.batch_settings(step, self.batch_paths)
            here, there = yield Training([self._settings(point) | batch, self._settings(nudged) | batch])
            visited.append(point)
            if len(usable(self, [here, there])) < 2 or not math.isfinite(
                rise := (self.score(there) - self.score(here)).value
            ):
                failed += 1
                continue
            flat += not rise
            # Each difference is counted against those of late, so that the rate needs no knowledge of the metric's
            # size.
            typical += max(_FORGETTING, 1 / (step - failed)) * (rise**2 - typical)
            slope = rise / math.sqrt(typical) * moved / (self.nudge * size) if typical else 0.0
            gradient += self.averaging * (slope - gradient)
        (last,) = yield [self._settings(np.mean(visited[-math.ceil(_AVERAGED * self.steps) :], axis=0))]
        return self._verdict(first, last, failed, flat) if usable(self, [last]) else no_verdict(self)

    def _verdict(self, first: Trial, last: Trial, failed: int, flat: int) -> Verdict:
        before, after = (Estimate.of(trial.runs, self.by) for trial in (first, last))
        sentences = [
            f"After {self.steps:,} steps on batches of {self.batch_paths:,} paths, and on paths that no step saw, "
            f"{self.by} is {described(after)}, against {described(before)} at the start: a change of "
            f"{described(after - before)}. Each ± is a standard error."
        ]
        if not after.differs_from(before, self.confidence):
            sentences.append(f"At {percent(self.confidence)} confidence, the two cannot be told apart.")
        elif self.score(last).value > self.score(first).value:
            sentences.append("That is worse than the start. Try a lower rate, or larger batches.")
        if flat > self.steps / 2:
            sentences.append(f"In {flat:,} of the steps the nudge changed nothing, so they had no slope to follow.")
        if (self.nudge * self._sizes() < _TINY_NUDGE * np.abs(self._first())).any():
            sentences.append("The nudge is tiny beside a setting, which can hardly have moved. Give that one in sizes.")
        if failed:
            sentences.append(f"Steps that gave no number, and were passed over: {failed:,}.")
        return Verdict(last, " ".join(sentences))

    def _first(self) -> Floats:
        return np.concatenate([np.atleast_1d(value) for value in self.start.values()]).astype(np.float64)

    def _for_each_number(self, given: float | Mapping[str, float] | None, default: float) -> Floats:
        by_key = given if isinstance(given, Mapping) else {} if given is None else dict.fromkeys(self.start, given)
        return np.concatenate([np.full(np.size(first), by_key.get(key, default)) for key, first in self.start.items()])

    def _are_whole(self) -> Booleans:
        return self._for_each_number({key: self.range_of(key).is_whole for key in self.start}, 0) > 0

    def _sizes(self) -> Floats:
        sizes = self._for_each_number(self.sizes, 1.0)
        return np.where(self._are_whole(), np.maximum(sizes, 1 / self.nudge), sizes)

    def _digits(self) -> list[int]:
        """The decimals that each number is tried to."""
        decimals = [2 - math.floor(math.log10(self.nudge * size)) for size in self._sizes()]
        return [0 if is_whole else own for own, is_whole in zip(decimals, self._are_whole(), strict=True)]

    def _own_bounds(self) -> tuple[Floats, Floats]:
        return self._for_each_number(self.lowest, 0.0), self._for_each_number(self.highest, math.inf)

    def _bounded(self, point: Floats) -> Floats:
        (lowest, highest), ranges = self._own_bounds(), {key: self.range_of(key) for key in self.start}
        least, most = (self._for_each_number({key: own[side] for key, own in ranges.items()}, 0) for side in (0, 1))
        # A limit that is itself excluded is a step of the last digit away, and not a float's least.
        steps = 10.0 ** -np.array(self._digits())
        least, most = (
            np.where(np.isfinite(near := np.round(limit, 12)) & (near != limit), near + sign * steps, limit)
            for limit, sign in ((least, 1), (most, -1))
        )
        lowest, highest = np.maximum(lowest, least), np.minimum(highest, most)
        is_whole = self._are_whole()
        return np.clip(
            point, np.where(is_whole, np.ceil(lowest), lowest), np.where(is_whole, np.floor(highest), highest)
        )

    def _settings(self, point: Floats) -> dict[str, Any]:
        rounded = [round(float(value), digits) for value, digits in zip(point, self._digits(), strict=True)]
        # Rounding can cross a bound that has more digits.
        return self._by_key(self._bounded(np.array(rounded)))

    def _by_key(self, point: Floats) -> dict[str, Any]:
        pairs = zip(point.tolist(), self._are_whole(), strict=True)
        values = (int(value) if is_whole else value for value, is_whole in pairs)
        return {
            key: [next(values) for _ in first] if isinstance(first, list) else next(values)
            for key, first in self.start.items()
        }
