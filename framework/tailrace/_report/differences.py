"""Differences between runs: their metrics against a baseline, and a full diff of two runs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tailrace._errors import StudyError, suggest
from tailrace._model.estimate import Estimate
from tailrace._model.trade_off import headlines
from tailrace._report.comparison import mean_of
from tailrace._report.numbers import estimate, figure, value_text
from tailrace._report.text import Grid
from tailrace_store.codec import flattened
from tailrace_store.records import Cell, Run, Table, Trial

_COLUMNS = (
    "metric",
    "unit",
    "case",
    "run",
    "value",
    "standard_error",
    "difference",
    "low",
    "high",
    "percent",
    "verdict",
)


def against_baseline(cases: Mapping[str, Trial], baseline: str, metrics: Sequence[str], confidence: float) -> Table:
    """A row for each metric and case. `low` and `high` are the ends of the difference's interval."""
    if not 0 < confidence < 1:
        raise StudyError(f"a confidence level is a probability, such as 0.95, not {confidence}.")
    known = {name: None for trial in cases.values() for run in trial.runs for name in run.estimates}
    for name in metrics:
        if name not in known:
            raise StudyError(f"--metric {name}: none of these runs has that metric. {suggest(name, known)}")
    rows = [
        dict.fromkeys(_COLUMNS)
        | {"metric": name, "case": case, "run": trial.runs[0].id}
        | _compared(trial, cases[baseline], name, confidence)
        for name in dict.fromkeys(metrics or headlines(cases.values()) or ["objective"])
        for case, trial in cases.items()
    ]
    return Table({column: [row[column] for row in rows] for column in _COLUMNS})


def _compared(trial: Trial, baseline: Trial, name: str, confidence: float) -> dict[str, Cell]:
    mean, base = mean_of(trial, name), mean_of(baseline, name)
    if mean is None:
        return {"verdict": "not measured" if trial.status == "done" else trial.status}
    cells: dict[str, Cell] = {"unit": mean.unit, "value": mean.value, "standard_error": mean.standard_error or None}
    if trial is baseline:
        return cells | {"verdict": "baseline"}
    if base is None or base.unit != mean.unit:
        return cells | {"verdict": "the baseline lacks it" if base is None else "in another unit"}
    difference = mean - base
    margin = difference.margin(confidence)
    interval = {"low": difference.value - margin, "high": difference.value + margin} if margin else {}
    percent = 100 * difference.value / abs(base.value) if base.value else None
    verdict = _verdict(difference, margin, mean.only_way_from(base)) + ("" if mean.pairs_with(base) else ", unpaired")
    if difference.value and not margin and mean.samples.size > 1 and not mean.standard_error:
        verdict += ", with no estimate of error"
    return {**cells, **interval, "difference": difference.value, "percent": percent, "verdict": verdict}


def _verdict(difference: Estimate, margin: float, only_way: int) -> str:
    if math.isnan(difference.value):
        return "not a number"
    if abs(difference.value) <= margin and only_way:
        return "never lower" if only_way > 0 else "never higher"
    if abs(difference.value) <= margin:
        return "cannot be told apart" if margin else "the same"
    return "higher" if difference.value > 0 else "lower"


def for_reading(table: Table, confidence: float) -> Grid:
    """The table from `against_baseline`, with each number beside its error."""
    rows = []
    for cells in zip(*table.columns.values(), strict=True):
        row: dict[str, Any] = dict(zip(table.columns, cells, strict=True))
        margin = None if row["low"] is None else (row["high"] - row["low"]) / 2
        rows.append(
            [
                row["metric"],
                row["unit"] or "",
                row["case"],
                "" if row["value"] is None else estimate(row["value"], row["standard_error"]),
                "" if row["difference"] is None else estimate(row["difference"], margin, signed=True),
                "" if row["percent"] is None else f"{row['percent']:+.1f} %",
                row["verdict"],
            ]
        )
    header = [
        "metric",
        "unit",
        "case",
        "value\n± standard error",
        f"difference\n± {100 * confidence:g} % interval",
        "change",
        "verdict",
    ]
    return Grid("", header, rows, numeric=(3, 4, 5))


def between(first: Run, second: Run) -> Table:
    """A row for each setting, data file, version or result that differs. A cell is empty if its run lacks the item."""
    facts = [dict(_facts(run)) for run in (first, second)]
    order = ("setting", "data", "version", "result")
    rows = [
        (*key, facts[0].get(key), facts[1].get(key))
        for key in sorted(facts[0] | facts[1], key=lambda key: order.index(key[0]))
        if repr(facts[0].get(key)) != repr(facts[1].get(key))
    ]
    units = {name: metric.unit for run in (first, second) for name, metric in run.estimates.items()}
    columns = {name: [row[at] for row in rows] for at, name in enumerate(("kind", "name", "first", "second"))}
    return Table({**columns, "unit": [units.get(name) if kind == "result" else None for kind, name, *_ in rows]})


def diff_for_reading(table: Table) -> Grid:
    def shown(kind: Cell, value: Cell, other: Cell) -> str:
        if value is None:
            return "(none)"
        if kind == "result" and isinstance(value, float):
            # With as many digits as it takes to see that they differ.
            digits = next(
                (n for n in range(4, 17) if not isinstance(other, float) or figure(value, n) != figure(other, n)), 17
            )
            return figure(value, digits)
        text = value_text(value)
        return f"{text[:12]}…" if kind != "setting" and len(text) >= 64 and text.isalnum() else text

    rows = [
        [str(kind), str(name), shown(kind, first, second), shown(kind, second, first), str(unit or "")]
        for kind, name, first, second, unit in zip(*table.columns.values(), strict=True)
        if not (kind == "result" and _differ_by_rounding(first, second))
    ]
    if slight := len(table.columns["name"]) - len(rows):
        rows.append(["result", f"{slight:,} more, only by rounding. --format csv lists them", "", "", ""])
    return Grid("", list(table.columns), rows)


def _differ_by_rounding(first: Cell, second: Cell) -> bool:
    return isinstance(first, float) and isinstance(second, float) and math.isclose(first, second, rel_tol=1e-11)


def _facts(run: Run) -> Iterator[tuple[tuple[str, str], Cell]]:
    for key, value in flattened(run.settings):
        yield ("setting", key), value if type(value) in (int, float) else value_text(value)
    for name, sha256 in run.provenance.get("data", {}).items():
        yield ("data", name), sha256
    for section in ("libraries", "plugins", "machine"):
        for key, value in flattened(run.provenance.get(section, {}), f"{section}."):
            yield ("version", key), value
    yield ("result", "status"), run.status
    yield ("result", "error"), run.error
    for name, metric in run.estimates.items():
        yield ("result", name), metric.value
