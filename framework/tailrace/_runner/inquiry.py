"""The progress of one case through its search: the runs that it needs next, and the trials so far."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from tailrace._errors import StudyError, suggest
from tailrace._host.contracts import Search
from tailrace._model.sources import COST_WITH_END_VALUE, ResultSource, source_of
from tailrace._model.verdict import Exploration, Training, Verdict
from tailrace._runner.execute import describe_failure
from tailrace._runner.identity import data_hashes, fingerprint
from tailrace._study.case import Case, written
from tailrace._study.load import Plan
from tailrace._study.recipe import Recipe
from tailrace_store.codec import digest
from tailrace_store.records import Run, SearchResult, Trial


class Inquiry:
    """Drives one case's search, a batch of runs at a time.

    Pass the run of each case in `wanted` to `receive`. When the batch is complete, `wanted` becomes the next batch, or
    empty if the search has ended. A case with no search is one batch of one trial.
    """

    def __init__(self, plan: Plan, recipe: Recipe) -> None:
        self.recipe = recipe
        self.wanted: list[Case] = []
        self._trials: dict[str, Trial] = {}
        self._proposed: Sequence[Mapping[str, Any]] = []
        self._received: dict[int, Run] = {}
        self._units: dict[str, str] = {}
        self._exploration = recipe.search.explore() if recipe.search else _single_trial()
        self._result = SearchResult(
            id=_search_id(plan, recipe),
            study=plan.study.name,
            case=recipe.name,
            settings=written(recipe.search) if recipe.search else {},
        )
        self._advance(None)

    @property
    def result(self) -> SearchResult:
        return replace(self._result, trials=list(self._trials.values()))

    @property
    def is_training(self) -> bool:
        return isinstance(self._proposed, Training)

    def receive(self, position: int, run: Run) -> bool:
        """Record the run of `wanted[position]`, and return whether it completed the batch."""
        self._check_metrics(run)
        self._received[position] = run
        if len(self._received) < len(self.wanted):
            return False
        untried, count = self._untried(), self.recipe.replications
        for number, (key, proposal) in enumerate(untried.items()):
            runs = [self._received[number + len(untried) * replication] for replication in range(count)]
            self._trials[key] = Trial(dict(proposal), runs, self.is_training)
        if search := self._search_with_end_value():
            # Only a run shows that there is a terminal value. The search starts again, on the trials that it has.
            self.recipe, self._exploration = replace(self.recipe, search=search), search.explore()
            self._result = replace(self._result, settings=written(search))
            self._advance(None)
        else:
            self._advance(self._proposed_trials())
        return True

    def _search_with_end_value(self) -> Search | None:
        """The search with the terminal value in its default cost, if every finished run reports one.

        Without it, a search would choose the policy that leaves the least in storage.
        """
        search = self.recipe.search
        if search is None or not search._default_cost_keys:
            return None
        whole = ResultSource(source_of(search.cost)).name(COST_WITH_END_VALUE)
        done = (run for trial in self._trials.values() for run in trial.runs if run.status == "done")
        if (first := next(done, None)) is None or not all(whole in run.estimates for run in chain([first], done)):
            return None
        search = search.model_copy(update=dict.fromkeys(search._default_cost_keys, whole))
        search._default_cost_keys = ()
        return search

    def _untried(self) -> dict[str, Mapping[str, Any]]:
        return {key: proposal for proposal in self._proposed if (key := digest(proposal)) not in self._trials}

    def _proposed_trials(self) -> list[Trial]:
        return [self._trials[digest(proposal)] for proposal in self._proposed]

    def _advance(self, answers: list[Trial] | None) -> None:
        self.wanted, self._received = [], {}
        try:
            self._proposed = _materialised(
                next(self._exploration) if answers is None else self._exploration.send(answers)
            )
            while not self._untried():
                self._proposed = _materialised(self._exploration.send(self._proposed_trials()))
        except StopIteration as stop:
            self._conclude(stop.value)
        except StudyError as error:
            raise StudyError(f"{self.recipe.place(('search',))}: {error}") from error
        except Exception as error:
            self._fail(describe_failure(error))
        else:
            self._request(list(self._untried().values()))

    def _request(self, proposals: list[Mapping[str, Any]]) -> None:
        search = self.recipe.search
        if search and len(self._trials) + len(proposals) > search.most_trials():
            self._fail(f"it proposed more than the {search.most_trials():,} trials that its most_trials() allows")
            return
        # Order by replication, so that consecutive runs share a scenario tree and the problem built on it.
        try:
            self.wanted = [case for cases in zip(*map(self.recipe.cases, proposals), strict=True) for case in cases]
        except StudyError as error:
            if not (search and self._trials):
                raise
            advice = (
                f"The search proposed that value. `tailrace plugins {search.name}` lists the settings that bound it."
            )
            raise StudyError(f"{error}\n{advice}") from error

    def _conclude(self, verdict: object) -> None:
        search = self.recipe.search
        if (
            search
            and search.baseline
            and (baselines := [t for t in self._trials.values() if t.parameters == search.baseline])
        ):
            verdict = Verdict(baselines[0], "This search is a sweep, so its baseline is reported as the choice.")
        if isinstance(verdict, Verdict) and any(verdict.chosen is each for each in (None, *self._trials.values())):
            self._result = replace(self._result, status="done", chosen=verdict.chosen, reason=verdict.reason)
        else:
            self._fail("it must return a tailrace.Verdict, with one of its own trials or None")

    def _fail(self, cause: str) -> None:
        self._result = replace(self._result, status="failed", reason=f"The search plugin failed: {cause}")

    def _check_metrics(self, run: Run) -> None:
        """Check the names and units of the search's metrics, which are known only once a run has finished."""
        search = self.recipe.search
        if search is None or run.status != "done":
            return
        named = [(key, getattr(search, key)) for key in ("cost", "by", "risk")]
        for key, name in [*named, *(("show", name) for name in search.show)]:
            if name and name not in run.estimates:
                raise StudyError(
                    f"{self.recipe.place(('search', key))}: the run {run.id[:8]} has no metric {name!r}. "
                    f"{suggest(name, run.estimates)}"
                )
            if name and self._units.setdefault(name, run.estimates[name].unit) != run.estimates[name].unit:
                raise StudyError(
                    f"{self.recipe.place(('search', 'over'))}: {name} is in {self._units[name]} in one trial and in "
                    f"{run.estimates[name].unit} in another, so they cannot be compared."
                )


def chosen_runs(inquiries: Iterable[Inquiry]) -> dict[str, str]:
    """By case name, the run id of the first replication of the chosen trial, for cases whose choice is done."""
    choices = ((inquiry.recipe.name, inquiry.result.chosen) for inquiry in inquiries)
    return {case: trial.runs[0].id for case, trial in choices if trial and trial.status == "done"}


def _materialised(proposals: Iterable[Mapping[str, Any]]) -> Sequence[Mapping[str, Any]]:
    return Training(proposals) if isinstance(proposals, Training) else list(proposals)


def _single_trial() -> Exploration:
    (trial,) = yield [{}]
    return Verdict(trial, "")


def _search_id(plan: Plan, recipe: Recipe) -> str:
    """A hash of the search, its data and its code, so that a rerun continues the same stored record."""
    if recipe.search is None:
        return ""
    cases = [recipe.cases(proposal)[0] for proposal in recipe.candidates()]
    runs = [fingerprint(cases[0], plan.registry), data_hashes(part for case in cases for part in case.components())]
    return digest([vars(plan.study), recipe.name, plan.registry.offer(recipe.search).identity(), runs])[:16]
