"""One case of a study as it goes on: the runs that it wants next, and what it makes of those it has."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tailrace._errors import StudyError, suggest
from tailrace._model.verdict import Exploration, Training, Verdict
from tailrace._runner.execute import describe_failure
from tailrace._runner.identity import data_hashes, fingerprint
from tailrace._study.case import Case, written
from tailrace._study.load import Plan
from tailrace._study.recipe import Recipe
from tailrace_store.codec import digest
from tailrace_store.records import Run, SearchResult, Trial


class Inquiry:
    """Give each of the `wanted` cases' runs to `receive`. Once all are in, `wanted` is the next batch, or empty.

    A case with no search is one batch of one trial.
    """

    def __init__(self, plan: Plan, recipe: Recipe) -> None:
        self.recipe = recipe
        self.wanted: list[Case] = []
        self._trials: dict[str, Trial] = {}
        self._proposed: Sequence[Mapping[str, Any]] = []
        self._received: dict[int, Run] = {}
        self._units: dict[str, str] = {}
        self._exploration = recipe.search.explore() if recipe.search else _just_once()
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
        """Take the run of `wanted[position]`, and say whether that completed the batch."""
        self._check_metrics(run)
        self._received[position] = run
        if len(self._received) < len(self.wanted):
            return False
        fresh, count = self._fresh(), self.recipe.replications
        for number, (key, proposal) in enumerate(fresh.items()):
            runs = [self._received[number + len(fresh) * replication] for replication in range(count)]
            self._trials[key] = Trial(dict(proposal), runs, self.is_training)
        self._advance(self._answers())
        return True

    def _fresh(self) -> dict[str, Mapping[str, Any]]:
        return {key: proposal for proposal in self._proposed if (key := digest(proposal)) not in self._trials}

    def _answers(self) -> list[Trial]:
        return [self._trials[digest(proposal)] for proposal in self._proposed]

    def _advance(self, answers: list[Trial] | None) -> None:
        self.wanted, self._received = [], {}
        try:
            self._proposed = _kept(next(self._exploration) if answers is None else self._exploration.send(answers))
            while not self._fresh():
                self._proposed = _kept(self._exploration.send(self._answers()))
        except StopIteration as stop:
            self._conclude(stop.value)
        except StudyError as error:
            raise StudyError(f"{self.recipe.place(('search',))}: {error}") from error
        except Exception as error:
            self._fail(describe_failure(error))
        else:
            self._want(list(self._fresh().values()))

    def _want(self, proposals: list[Mapping[str, Any]]) -> None:
        search = self.recipe.search
        if search and len(self._trials) + len(proposals) > search.most_trials():
            self._fail(f"it proposed more than the {search.most_trials():,} trials that it said it might")
            return
        # Replication by replication, since runs on one tree share the model that is built on it.
        try:
            self.wanted = [case for cases in zip(*map(self.recipe.cases, proposals), strict=True) for case in cases]
        except StudyError as error:
            if not (search and self._trials):
                raise
            advice = f"The search proposed that. `tailrace plugins {search.name}` lists the settings that bound it."
            raise StudyError(f"{error}\n{advice}") from error

    def _conclude(self, verdict: object) -> None:
        search = self.recipe.search
        if (
            search
            and search.baseline
            and (own := [t for t in self._trials.values() if t.parameters == search.baseline])
        ):
            verdict = Verdict(own[0], "This is a sweep, and that is its baseline.")
        if isinstance(verdict, Verdict) and any(verdict.chosen is each for each in (None, *self._trials.values())):
            self._result = replace(self._result, status="done", chosen=verdict.chosen, reason=verdict.reason)
        else:
            self._fail("it must return a tailrace.Verdict, with one of its own trials or None")

    def _fail(self, cause: str) -> None:
        self._result = replace(self._result, status="failed", reason=f"The search plugin failed: {cause}")

    def _check_metrics(self, run: Run) -> None:
        """Only a run shows which metrics there are, so this is the earliest that a wrong name can be found."""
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
    """The id of the run that stands for each case that is done: its choice's, in the first replication."""
    choices = ((inquiry.recipe.name, inquiry.result.chosen) for inquiry in inquiries)
    return {case: trial.runs[0].id for case, trial in choices if trial and trial.status == "done"}


def _kept(proposals: Iterable[Mapping[str, Any]]) -> Sequence[Mapping[str, Any]]:
    return Training(proposals) if isinstance(proposals, Training) else list(proposals)


def _just_once() -> Exploration:
    (trial,) = yield [{}]
    return Verdict(trial, "")


def _search_id(plan: Plan, recipe: Recipe) -> str:
    """The same for the same search of the same data with the same code, so that a rerun completes its record."""
    if recipe.search is None:
        return ""
    cases = [recipe.cases(proposal)[0] for proposal in recipe.candidates()]
    runs = [fingerprint(cases[0], plan.registry), data_hashes(part for case in cases for part in case.components())]
    return digest([vars(plan.study), recipe.name, plan.registry.offer(recipe.search).identity(), runs])[:16]
