"""Local grid refinement around the best value of one setting."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any

from tailrace import Search, Trial, setting
from tailrace_plugins.searches.judging import are_numbers

# How far rounding may move a midpoint, as a share of the interval.
_SLACK = 0.005


class ZoomingSearch(Search):
    """A search in which each round tries the midpoints between the best value so far and its two neighbours."""

    rounds: int = setting(3, description="How many times the spacing around the best value is halved", ge=0, le=40)
    geometric: bool = setting(False, description="Bisect on a logarithmic scale, which suits a price or a small limit")

    def check_zoomable(self, key: str) -> None:
        values = self.over[key]
        if self.rounds and not (are_numbers(values) and len(values) > 1):
            raise ValueError(f"to be refined, {key} needs at least two numbers to start from.")
        if self.rounds and self.geometric and min(values) <= 0:
            raise ValueError(f"a geometric search needs values of {key} above zero.")

    def zoom(
        self, key: str, pick: Callable[[Sequence[Trial]], Trial | None], fixed: Mapping[str, Any] | None = None
    ) -> Generator[Sequence[Mapping[str, Any]], Sequence[Trial], list[Trial]]:
        """Try the values of `key` in `over`, refine around the trial that `pick` prefers, and return all the trials."""
        fixed = fixed or {}
        trials = list((yield [{**fixed, key: value} for value in self.over[key]]))
        for _ in range(self.rounds):
            if (picked := pick(trials)) is None:
                break
            tried = sorted({trial.parameters[key] for trial in trials})
            at = tried.index(picked.parameters[key])
            between = [self.halfway(key, tried[at], other) for other in tried[max(at - 1, 0) : at + 2]]
            trials += yield [{**fixed, key: value} for value in between if value not in tried]
        return trials

    def remarks_on(self, key: str) -> Iterator[str]:
        if self.rounds and self._is_whole(key):
            yield f"Only whole numbers were tried, since the values of {key} are written without a decimal point."

    def _is_whole(self, key: str) -> bool:
        return all(isinstance(value, int) for value in self.over[key])

    def halfway(self, key: str, value: float, other: float) -> float:
        if value == other:
            return value
        middle = math.sqrt(value * other) if self.geometric else (value + other) / 2
        if self._is_whole(key):
            return round(middle)
        # Few digits are easier to read, and the midpoint of 0.1 and 0.2 must equal a grid's 0.15 to reuse its run.
        shortened = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
        return next(short for short in shortened if abs(short - middle) <= _SLACK * abs(value - other))
