"""Algorithm 1 of Shapiro, Cabral and da Costa, with a paired test in place of its exact comparison."""

from functools import partial
from typing import Self

from pydantic import model_validator

from tailrace import Estimate, Exploration, Trial, Verdict, setting, suggest
from tailrace_plugins.searches.judging import (
    are_numbers,
    best,
    described,
    edges,
    left_out,
    no_verdict,
    number,
    percent,
    settings_of,
    ties,
    usable,
)
from tailrace_plugins.searches.zooming import ZoomingSearch

# If a choice that looks worse than the reference by this fraction still passes, the test has too little power.
_WEAK = 0.1


class LargestAlpha(ZoomingSearch):
    """Finds the largest alpha that, at its best lambda, does as well as the smallest alpha, by a paired test.

    This is Algorithm 1 of Shapiro, Cabral and da Costa. `over` has two settings, which need not be alpha and lambda.
    The one named in `largest` is raised through its values, and the other is optimised at each, until the result is
    worse than the reference. A large alpha is the cautious choice, since the result is then less sensitive to lambda.
    """

    name = "largest-alpha"

    largest: str = setting(
        "objective.alpha", description="The setting to raise. The best trial at its lowest value is the reference"
    )
    tolerance: float | None = setting(
        None,
        description="A non-inferiority margin: a trial must be shown to be worse than the reference by at most this "
        "fraction. By default, it passes unless it is significantly worse",
        ge=0,
    )

    @model_validator(mode="after")
    def _has_two_settings(self) -> Self:
        if self.largest not in self.over:
            raise ValueError(f"largest is {self.largest!r}, which is not in over. {suggest(self.largest, self.over)}")
        if len(self.over) != 2:
            raise ValueError(f"over should have {self.largest} and one other setting, to be optimised for each value.")
        if not are_numbers(self.over[self.largest]):
            raise ValueError(f"the values of {self.largest} should be numbers.")
        self.check_zoomable(self._inner)
        return self

    @property
    def _inner(self) -> str:
        return next(key for key in self.over if key != self.largest)

    def most_trials(self) -> int:
        return self.grid_size + 2 * self.rounds * len(self.over[self.largest])

    def explore(self) -> Exploration:
        trials: list[Trial] = []
        passed: list[Trial] = []
        ending = f"No larger {self.largest} was listed."
        for value in sorted(self.over[self.largest]):
            inner_trials = yield from self.zoom(self._inner, partial(best, self), {self.largest: value})
            trials += inner_trials
            candidate = best(self, inner_trials)
            if candidate is None and not passed:
                return no_verdict(self)
            if candidate is None:
                continue
            if passed and not self._is_as_good(candidate, passed[0]):
                verb = "is worse" if self.tolerance is None else f"may be over {percent(self.tolerance)} worse"
                ending = f"The next best, ({settings_of(candidate)}), {verb}: {self._against(candidate, passed[0])}."
                break
            passed.append(candidate)
        return Verdict(passed[-1], self._reason(passed[0], passed[-1], trials, ending))

    def _is_as_good(self, trial: Trial, reference: Trial) -> bool:
        excess = self.score(trial) - self.score(reference)
        margin = excess.margin(self.confidence, sides=1)
        if self.tolerance is None:
            return excess.value - margin <= 0
        return excess.value + margin <= self.tolerance * abs(self.score(reference).value)

    def _against(self, trial: Trial, reference: Trial) -> str:
        difference = Estimate.of(trial.runs, self.by) - Estimate.of(reference.runs, self.by)
        margin = number(difference.margin(self.confidence, sides=1), 2)
        return f"the difference is {number(difference.value)}, and the test's margin {margin}"

    def _reason(self, reference: Trial, chosen: Trial, trials: list[Trial], ending: str) -> str:
        value = described(Estimate.of(reference.runs, self.by))
        if chosen is reference:
            opening = f"It is the reference, with {self.by} at {value}."
        else:
            standing = "not shown to be worse" if self.tolerance is None else f"at most {percent(self.tolerance)} worse"
            opening = (
                f"The reference is ({settings_of(reference)}), with {self.by} at {value}. At "
                f"{percent(self.confidence)} "
                f"confidence the choice is {standing}: {self._against(chosen, reference)}."
            )
        alongside = [
            trial for trial in usable(self, trials) if trial.parameters[self.largest] == chosen.parameters[self.largest]
        ]
        remarks = [
            *ties(self, chosen, alongside, self.by),
            *edges(chosen, alongside, [self._inner]),
            *left_out(self, trials),
            *self.remarks_on(self._inner),
        ]
        if self.tolerance is None and (self.score(chosen) - self.score(reference)).value > _WEAK * abs(
            self.score(reference).value
        ):
            remarks.insert(
                0,
                f"Yet it looks over {percent(_WEAK)} worse, so the test is too weak: use more replications or "
                "paths, or set a tolerance.",
            )
        return " ".join([opening, ending, *remarks])
