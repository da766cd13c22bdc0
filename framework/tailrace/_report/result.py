"""What running a study gives back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tailrace._errors import suggest
from tailrace._model.estimate import Estimate
from tailrace._report.comparison import comparison
from tailrace._report.periods import Periods
from tailrace._report.search import search_details
from tailrace._report.text import Grid, as_text
from tailrace_store.markup import html_paragraph, html_table
from tailrace_store.records import Run, SearchResult, Trial


@dataclass(frozen=True)
class StudyResult:
    """The results of a study. Index it by case for a `Run`, or print it for the comparison of cases.

    Attributes:
        study: The study's name.
        runs: Every run, in the order of cases, trials and replications.
        trials: By case, its only trial, or the one that its search chose.
        searches: By case, its search, if it has one.

    Example:
        >>> result = tailrace.run("thermal-demo", cases=["neutral", "cvar-90"])
        >>> result["neutral"].status, [run.case for run in result]
        ('done', ['neutral', 'cvar-90'])
    """

    study: str
    runs: Sequence[Run]
    trials: Mapping[str, Trial]
    searches: Mapping[str, SearchResult]

    def __iter__(self) -> Iterator[Run]:
        return iter(self.runs)

    def __getitem__(self, case: str) -> Run:
        if case in self.trials:
            return self.trials[case].runs[0]
        if case in self.searches:
            raise KeyError(f"the search of {case!r} chose nothing. {self.searches[case].reason}")
        raise KeyError(f"no case {case!r} was run. {suggest(str(case), self.trials)}")

    def as_dict(self) -> dict[str, Any]:
        """What `tailrace run --json` prints."""
        fields = ("id", "case", "status", "reused", "parameters", "metrics", "risk", "error")
        printed = {"study": self.study, "runs": [{name: getattr(run, name) for name in fields} for run in self.runs]}
        searches = [
            {
                **{name: getattr(search, name) for name in ("id", "case", "status", "settings", "reason")},
                "choice": search.chosen and search.chosen.parameters,
                "trials": [_trial(trial, search) for trial in search.trials],
            }
            for search in self.searches.values()
        ]
        return printed | ({"searches": searches} if searches else {})

    def worded(self) -> "StudyResult":
        """A copy whose units spell out the period that a total covers, as in "USD over 24 months"."""
        periods = Periods(self.runs)
        trials = {case: periods.trial(trial) for case, trial in self.trials.items()}
        searches = {case: periods.search(search) for case, search in self.searches.items()}
        shown = [
            shown
            for case in dict.fromkeys(run.case for run in self.runs)
            for shown in (searches[case].trials if case in searches else [trials[case]])
        ]
        return StudyResult(self.study, [run for trial in shown for run in trial.runs], trials, searches)

    def __str__(self) -> str:
        """The comparison that `tailrace run` prints."""
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return "".join(
            html_paragraph(part) if isinstance(part, str) else html_table(part.title, part.header, part.rows)
            for part in self._parts()
        )

    def _parts(self) -> list[Grid | str]:
        worded = self.worded()
        searches = [part for search in worded.searches.values() for part in search_details(search)]
        return [*searches, *comparison(self.study, worded.trials)]


def _trial(trial: Trial, search: SearchResult) -> dict[str, Any]:
    mean = Estimate.of(trial.runs, search.settings["by"]) if trial.status == "done" else None
    return {
        "parameters": trial.parameters,
        "status": trial.status,
        "runs": [run.id for run in trial.runs],
        "value": mean and mean.value,
        "standard_error": mean and mean.standard_error,
    }
