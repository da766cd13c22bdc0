"""Resolving study names, case names and run ids to stored results, for both the CLI and the Python API."""

import tomllib
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any, get_args

from tailrace._data.held_names import HELD_PREFIX
from tailrace._errors import StudyError, suggest
from tailrace._report.numbers import parameters_text
from tailrace._report.result import StudyResult
from tailrace_store.deletion import Doomed
from tailrace_store.errors import StoreError
from tailrace_store.filters import Condition, RunFilter
from tailrace_store.reader import Reader
from tailrace_store.records import Run, SearchResult, Status, Study, Table, Trial

Moment = datetime | date | str


class Archive:
    def __init__(self, path: Path) -> None:
        self.reader = Reader(path)

    def runs(
        self,
        *,
        study: str | None,
        case: str | None,
        status: str | None,
        tag: str | None,
        training: bool,
        since: Moment | None,
        until: Moment | None,
        settings: Sequence[str],
        metrics: Sequence[str],
        limit: int | None,
    ) -> Table:
        if status not in (None, *get_args(Status)):
            raise StudyError(f"there is no status {status!r}. {suggest(str(status), get_args(Status))}")
        conditions = [
            *(Condition.parse("setting", text) for text in settings),
            *(Condition.parse("metric", text) for text in metrics),
        ]
        run_filter = RunFilter(
            study=study,
            case=case,
            status=status,
            tag=tag,
            training=training,
            since=None if since is None else _span("since", since)[0],
            before=None if until is None else _span("until", until)[1],
            conditions=conditions,
        )
        table = self.reader.runs(run_filter, limit)
        if not table.columns["id"]:
            self._refuse_unknown(run_filter)
        tags = self.reader.tags()
        tag_column = [", ".join(tags.get(str(run), ())) for run in table.columns["id"]]
        return Table({**table.columns, "tags": tag_column}) if any(tag_column) else table

    def has_training(self, study: str | None) -> bool:
        query = "SELECT 1 FROM trials WHERE training AND study = coalesce(?, study) LIMIT 1"
        return bool(self.reader.query(query, [study]).columns["1"])

    def doomed(self, names: Sequence[str]) -> Doomed:
        """Resolve the targets of a deletion. A study or STUDY/CASE selects all its runs, not only the latest."""
        runs, cases = [], list[tuple[str, str | None]]()
        for name in names:
            if not (named := self._study_and_cases(name)):
                runs.append(self._run_by_id(name).id)
                continue
            study, case_names = named
            self._refuse_unknown_cases(study, case_names)
            cases.append((study, case_names[0] if case_names else None))
        return Doomed(runs, cases)

    def run(self, name: str) -> Run:
        """Find a run by a prefix of its id, or by STUDY/CASE: the first replication of that case's latest result."""
        if "/" not in name:
            return self.reader.run(name)
        trials = list(self._target(name, lambda text: None).values())
        if len(trials) != 1:
            raise StoreError(f"{self.reader.path}: {name} is not one case with a result. Give a run's id.")
        return trials[0].runs[0]

    def held_files(self, run: Run) -> dict[str, bytes]:
        """The data that was passed from Python and stored with the run, by file name."""
        names = {HELD_PREFIX + name: name for name in run.provenance.get("data", {})}
        return {names[key]: content.tobytes() for key, content in self.reader.arrays(run.id, list(names)).items()}

    def study(self, name: str | None) -> Study:
        """The study with this name, or the one that was run last if `name` is None."""
        names = [] if name is not None else self.reader.names("study")
        if name is None and not names:
            raise StoreError(f"{self.reader.path}: this store has no runs yet.")
        if study := self.reader.study(names[-1] if name is None else name):
            return study
        raise self._unknown("study", str(name))

    def declared(self, study: Study) -> dict[str, Any]:
        """The parsed study file. A study that declares no cases is given the implicit case `base`."""
        content = tomllib.loads(study.text)
        return content | {"cases": content.get("cases") or {"base": {}}}

    def result(self, study: Study, cases: Sequence[str] = ()) -> StudyResult:
        """The latest results of `cases`, or by default of the cases in the latest version of the study file."""
        stored = self.reader.cases(study.name)
        self._refuse_unknown_cases(study.name, cases)
        latest = {
            case: self.reader.latest(study.name, case)
            for case in cases or self.declared(study)["cases"]
            if case in stored
        }
        for case, found in latest.items():
            if isinstance(found, SearchResult) and found.status != "done":
                latest[case] = self.reader.last_finished_search(study.name, case) or found
        searches = {case: found for case, found in latest.items() if isinstance(found, SearchResult)}
        trials = {
            case: found.chosen if isinstance(found, SearchResult) else Trial({}, found)
            for case, found in latest.items()
        }
        runs = [
            run
            for found in latest.values()
            for run in (
                [run for trial in found.trials for run in trial.runs] if isinstance(found, SearchResult) else found
            )
        ]
        return StudyResult(study.name, runs, {case: trial for case, trial in trials.items() if trial}, searches)

    def omissions(self, study: Study) -> Iterable[str]:
        """Warnings of how the stored cases differ from those that the study file declares."""
        declared, stored = self.declared(study)["cases"], self.reader.cases(study.name)
        if missing := [case for case in declared if case not in stored]:
            yield f"The study has cases that have not been run: {', '.join(missing)}."
        query = "SELECT case_name FROM searches WHERE study = ? AND latest AND status != 'done'"
        for case in self.reader.query(query, [study.name]).columns["case_name"]:
            if case in declared and self.reader.last_finished_search(study.name, str(case)):
                yield f"The last search of {case} did not finish, so this shows the one before."
        if dropped := [case for case in stored if case not in declared]:
            yield f"Cases that the study no longer has are left out: {', '.join(dropped)}."

    def targets(
        self, names: Sequence[str], baseline: str | None, warn: Callable[[str], None]
    ) -> tuple[dict[str, Trial], str]:
        """Resolve the targets of a comparison. Returns their trials by label, and the label of the baseline."""
        found = {
            key: trial for name in names or [self.study(None).name] for key, trial in self._target(name, warn).items()
        }
        if not found:
            raise StoreError(f"{self.reader.path}: there is nothing to compare, since no case has a result yet.")
        base = next(iter(found))
        if baseline is not None:
            matches = [key for key in found if key[1] == baseline]
            extra = {matches[0]: found[matches[0]]} if matches else self._target(baseline, warn, found)
            if len(matches) > 1 or len(extra) != 1:
                raise StudyError(
                    f"--baseline {baseline}: this is not one case. Write it as STUDY/CASE, or give a run's id."
                )
            base, found = next(iter(extra)), extra | found
        spans_studies = len({study for study, _, _ in found}) > 1
        labels = {
            key: (f"{key[0]}/{key[1]}" if spans_studies else key[1])
            + (_run_suffix(found[key].runs[0]) if key[2] and sum(other[:2] == key[:2] for other in found) > 1 else "")
            for key in found
        }
        return {labels[key]: trial for key, trial in found.items()}, labels[base]

    def _target(
        self, name: str, warn: Callable[[str], None], nearby: Iterable[tuple[str, str, str]] = ()
    ) -> dict[tuple[str, str, str], Trial]:
        """Resolve a study, STUDY/CASE or run id prefix to trials, keyed by (study, case, run id or "").

        The case names in `nearby` are offered as spelling suggestions.
        """
        if not (named := self._study_and_cases(name)):
            run = self._run_by_id(name, [case for _, case, _ in nearby])
            return {(run.study, run.case, run.id): Trial({}, [run])}
        study, cases = named
        result = self.result(self.study(study), cases)
        for omission in [] if cases else self.omissions(self.study(study)):
            warn(omission)
        for case in result.searches.keys() - result.trials.keys():
            warn(f"{study}/{case} is left out, since its search chose nothing. You can name one of its runs.")
        return {(study, case, ""): trial for case, trial in result.trials.items()}

    def _study_and_cases(self, name: str) -> tuple[str, list[str]] | None:
        """Split STUDY or STUDY/CASE, or return None if no study matches. Either name may itself contain a slash."""
        studies = self.reader.names("study")
        splits = [(name, []), *((name[:at], [name[at + 1 :]]) for at in range(len(name)) if name[at] == "/")]
        return next((split for split in splits if split[0] in studies), None)

    def _run_by_id(self, name: str, nearby: Sequence[str] = ()) -> Run:
        if not (name and all(character in "0123456789abcdef" for character in name)):
            hint = suggest(name, [*self.reader.names("study"), *nearby])
            raise StoreError(f"{self.reader.path}: {name!r} is not a study, STUDY/CASE or a run's id. {hint}")
        return self.reader.run(name)

    def _refuse_unknown_cases(self, study: str, cases: Sequence[str]) -> None:
        stored = self.reader.cases(study) if cases else {}
        for case in cases:
            if case not in stored:
                raise StoreError(f"{self.reader.path}: {study} has no case {case!r}. {suggest(case, stored)}")

    def _refuse_unknown(self, run_filter: RunFilter) -> None:
        """Raise if the filter names something unknown, so that a typo is not mistaken for an empty result."""
        for kind, name in (("study", run_filter.study), ("case", run_filter.case), ("tag", run_filter.tag)):
            if name is not None and name not in self.reader.names(kind):
                raise self._unknown(kind, name)
        for condition in run_filter.conditions:
            if not self.reader.any_run_has(condition):
                raise self._unknown(condition.table, condition.name)

    def _unknown(self, kind: str, name: str) -> StoreError:
        return StoreError(f"{self.reader.path}: there is no {kind} {name!r}. {suggest(name, self.reader.names(kind))}")


def _run_suffix(run: Run) -> str:
    return f" {run.id[:8]}" + (f" ({parameters_text(run.parameters)})" if run.parameters else "")


def _span(option: str, moment: Moment) -> tuple[datetime, datetime]:
    """The half-open interval that a date or an instant covers. Local time is assumed if no zone is given."""
    if isinstance(moment, str):
        try:
            moment = date.fromisoformat(moment) if len(moment) <= len("2000-01-01") else datetime.fromisoformat(moment)
        except ValueError:
            raise StudyError(
                f"--{option} {moment}: write a date or a time, as in 2030-01-31 or 2030-01-31T14:00+01:00"
            ) from None
    start, length = (
        (moment, timedelta(microseconds=1))
        if isinstance(moment, datetime)
        else (datetime.combine(moment, time()), timedelta(days=1))
    )
    try:
        return start.astimezone(), (start + length).astimezone()
    except (OverflowError, ValueError):
        raise StudyError(f"--{option} {moment}: this date is out of range.") from None
