"""The cheapest setting that meets a reliability target."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

from pydantic import field_validator, model_validator

from tailrace import Estimate, Exploration, Trial, Verdict, setting
from tailrace_plugins.searches.break_even import SIDES, break_even
from tailrace_plugins.searches.judging import (
    described,
    edges,
    expense,
    left_out,
    no_verdict,
    number,
    percent,
    settings_of,
    ties,
    usable,
)
from tailrace_plugins.searches.zooming import ZoomingSearch

_FEW_EVENTS = 10


class Target(ZoomingSearch):
    """Finds the cheapest trial that meets a limit on a metric, such as a reliability standard, at a given confidence.

    Among many trials, one might pass by chance. Each test therefore has a Bonferroni correction, so that the stated
    confidence holds for the choice. With `maximise`, the limit is a lower bound.

    With `match` in place of `limit`, it finds the value of one setting at which the metric equals that of a reference
    run, with a paired confidence interval. If the setting is load, that is a resource's effective load carrying
    capability (ELCC).
    """

    name = "target"

    by: str = setting(description="The metric to keep within the limit", min_length=1)
    limit: float | None = setting(None, description="The greatest value allowed, in the metric's unit")
    match: dict[str, Any] = setting(
        {}, description="The settings of the reference run whose metric is to be matched, by dotted key"
    )
    rounds: int = setting(
        0,
        description="How many times to halve the spacing around the best value. It needs a single setting in over",
        ge=0,
        le=40,
    )

    @field_validator("match", mode="before")
    @classmethod
    def _match_has_dotted_keys(cls, match: Any) -> Any:
        return cls.dotted(match) if isinstance(match, Mapping) else match

    @model_validator(mode="after")
    def _can_refine(self) -> Self:
        if (self.limit is None) == (not self.match):
            raise ValueError("give either limit or match.")
        if self.match and not self.rounds:
            raise ValueError("match needs some rounds, such as 8, to close in on the setting.")
        if self.rounds and len(self.over) > 1:
            raise ValueError(f"rounds refine one setting, and over has {len(self.over)}.")
        self.check_zoomable(next(iter(self.over)))
        return self

    def most_trials(self) -> int:
        return self.grid_size + (1 + len(SIDES) * self.rounds if self.match else 2 * self.rounds)

    def also_sets(self) -> Sequence[str]:
        return list(self.match)

    def explore(self) -> Exploration:
        if self.limit is None:
            return (yield from break_even(self, self.match))
        key = next(iter(self.over))
        trials = (yield from self.zoom(key, self._most_promising)) if self.rounds else (yield self.grid())
        chosen = self._most_promising(trials)
        if chosen is None:
            return no_verdict(self)
        remarks = [*self._disqualified(trials), *left_out(self, trials), *self.remarks_on(key)]
        aim = f"{self.by} {'at most' if self.sign(chosen) > 0 else 'at least'} {number(self.limit, 10)}"
        aim += f" with {percent(self.confidence)} confidence"
        if not self._meets(chosen):
            nearest = f"No trial has {aim}. The nearest is ({settings_of(chosen)}): {self._standing(chosen)}."
            return Verdict(None, " ".join([nearest, *self._near_misses(trials, None), *remarks]))
        passing = [trial for trial in usable(self, trials) if self._meets(trial)]
        sentences = [
            f"It is the {self._best_word(chosen)} of {len(passing):,} with {aim}: {self._standing(chosen)}.",
            f"Its {self.cost} is {described(Estimate.of(chosen.runs, self.cost))}{self._premium(chosen, trials)}.",
            *["No trial costs anything, so this is the one that passes by the smallest margin."]
            * self._is_all_free(trials),
            *self._caveats(chosen),
            *self._near_misses(trials, chosen),
            *ties(self, chosen, passing, self.cost),
            *edges(chosen, usable(self, trials)),
        ]
        return Verdict(chosen, " ".join([*sentences, *remarks]))

    def _most_promising(self, trials: Sequence[Trial]) -> Trial | None:
        """The cheapest trial that meets the target, or else the nearest to meeting it."""
        judged = usable(self, trials)
        passing = [trial for trial in judged if self._meets(trial)]
        if passing and self._is_all_free(judged):
            return max(passing, key=self._bound)
        return min(passing, key=partial(expense, self)) if passing else min(judged, key=self._distance, default=None)

    def _is_all_free(self, trials: Sequence[Trial]) -> bool:
        return not any(expense(self, trial) for trial in usable(self, trials))

    def _distance(self, trial: Trial) -> tuple[bool, float]:
        return bool(self.alarms(trial)), self._bound(trial)

    def _disqualified(self, trials: Sequence[Trial]) -> Iterator[str]:
        if alarms := [raised for trial in usable(self, trials) if (raised := self.alarms(trial))]:
            names = " or ".join(sorted({name for raised in alarms for name in raised}))
            yield f"Trials that have some {names}, which should be zero, and so meet no target: {len(alarms):,}."

    def _best_word(self, trial: Trial) -> str:
        return "most rewarding" if trial.runs[0].estimates[self.cost].reward else "cheapest"

    def _bound(self, trial: Trial) -> float:
        """The one-sided upper confidence bound on the trial's score, with the Bonferroni correction."""
        score = self.score(trial)
        return score.value + score.margin(1 - (1 - self.confidence) / self.most_trials(), sides=1)

    def _signed_limit(self, trial: Trial) -> float:
        assert self.limit is not None
        return self.sign(trial) * self.limit

    def _meets(self, trial: Trial) -> bool:
        return self._bound(trial) <= self._signed_limit(trial) and not self.alarms(trial)

    def _standing(self, trial: Trial) -> str:
        estimate = Estimate.of(trial.runs, self.by)
        bound = f", with a bound of {number(self.sign(trial) * self._bound(trial))}" if estimate.standard_error else ""
        return f"it has {described(estimate)}{bound}"

    def _premium(self, chosen: Trial, trials: Sequence[Trial]) -> str:
        cheapest = min(usable(self, trials), key=partial(expense, self))
        if cheapest is chosen or not expense(self, cheapest):
            return ""
        share = (expense(self, chosen) - expense(self, cheapest)) / abs(expense(self, cheapest))
        return (
            f", which is {100 * share:.1f} % worse than the {self._best_word(chosen)} tried, ({settings_of(cheapest)})"
        )

    def _caveats(self, chosen: Trial) -> Iterator[str]:
        samples = Estimate.of(chosen.runs, self.by).samples
        if samples.size == 1 and not chosen.runs[0].estimates[self.by].standard_error:
            yield "That metric has no standard error, so it is taken as exact."
        elif samples.shape[1] > 1 and (events := int(samples.any(axis=0).sum())) < _FEW_EVENTS:
            yield (
                f"{events or 'None'} of the {samples.shape[1]:,} paths or years have a non-zero value, so the "
                "confidence bound is unreliable. Use more."
            )

    def _near_misses(self, trials: Sequence[Trial], chosen: Trial | None) -> Iterator[str]:
        dearest = expense(self, chosen) if chosen else math.inf
        if count := sum(
            self.score(trial).value <= self._signed_limit(trial) and expense(self, trial) < dearest
            for trial in usable(self, trials)
            if not self.alarms(trial)
        ):
            yield (
                f"{'Better trials' if chosen else 'Trials'} that meet it on average, but not with that "
                f"confidence: {count:,}."
            )
