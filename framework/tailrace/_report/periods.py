"""Totals over a horizon, with that horizon's length in their units: "USD over 24 months"."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from tailrace._model.words import HORIZON
from tailrace_store.records import Run, SearchResult, Table, Trial


class Periods:
    """Rewords runs for a reader. The store keeps "/horizon", so that totals over different ones can be compared."""

    def __init__(self, runs: Iterable[Run]) -> None:
        spans = {run.wordings.get(HORIZON, "the horizon") for run in runs if run.status == "done"}
        span = spans.pop() if len(spans) == 1 else "each run's own horizon"
        self._reword = partial(re.compile(r"(/|^per )horizon\b").sub, lambda at: f"{' ' * (at[1] == '/')}over {span}")
        self._trials: dict[int, Trial] = {}

    def run(self, run: Run) -> Run:
        estimates = {name: replace(metric, unit=self._reword(metric.unit)) for name, metric in run.estimates.items()}
        notes = [replace(note, text=self._reword(note.text)) for note in run.notes]
        tables = {name: self._table(table) for name, table in run.tables.items()}
        return replace(
            run, estimates=estimates, notes=notes, tables=tables, error=run.error and self._reword(run.error)
        )

    def trial(self, trial: Trial) -> Trial:
        """The reworded trial. It is cached, since a search identifies its chosen trial by object identity."""
        if id(trial) not in self._trials:
            self._trials[id(trial)] = trial if trial.training else replace(trial, runs=list(map(self.run, trial.runs)))
        return self._trials[id(trial)]

    def search(self, search: SearchResult) -> SearchResult:
        trials, chosen = list(map(self.trial, search.trials)), search.chosen and self.trial(search.chosen)
        return replace(search, trials=trials, chosen=chosen, reason=self._reword(search.reason))

    def _table(self, table: Table) -> Table:
        columns = dict(table.columns)
        if "unit" in columns:
            columns["unit"] = [self._reword(str(unit)) for unit in columns["unit"]]
        return Table(columns, {name: self._reword(unit) for name, unit in table.units.items()})
