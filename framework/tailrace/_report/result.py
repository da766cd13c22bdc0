"""What running a study gives back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tailrace._errors import suggest
from tailrace._model.estimate import Estimate
from tailrace._report.comparison import comparison
from tailrace._report.search import search_details
from tailrace._report.text import as_text
from tailrace_store.records import Run, SearchResult, Trial


@dataclass(frozen=True)
class StudyResult:
    """A study's runs, in the order of its cases, trials and replications.

    `trials` has each case's one trial, or the one that its search chose, and `searches` the search of each case that
    has one. `result["neutral"]` is the first run of that case's trial.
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

    def __str__(self) -> str:
        """The comparison that `tailrace run` prints."""
        searches = [part for search in self.searches.values() for part in search_details(search)]
        return as_text([*searches, *comparison(self.study, self.trials)])


def _trial(trial: Trial, search: SearchResult) -> dict[str, Any]:
    mean = Estimate.of(trial.runs, search.settings["by"]) if trial.status == "done" else None
    return {
        "parameters": trial.parameters,
        "status": trial.status,
        "runs": [run.id for run in trial.runs],
        "value": mean and mean.value,
        "standard_error": mean and mean.standard_error,
    }
