"""The comparison of a study's cases.

Each headline measure gets a table with a column for each source, so that the solver's expected (promised) values stand
beside the evaluators' results.
"""

import math
import textwrap
from collections.abc import Iterator, Mapping

from tailrace._model.estimate import Estimate
from tailrace._model.sources import measure_of, source_of
from tailrace._model.trade_off import headlines, main_source
from tailrace._model.words import capitalised, in_words, source_in_words
from tailrace._report.numbers import estimate
from tailrace._report.text import Grid
from tailrace_store.records import Metric, Run, Trial

_Cases = Mapping[str, Trial]


def comparison(study: str, cases: _Cases, *, for_terminal: bool = True) -> Iterator[Grid | str]:
    """The tables and paragraphs that compare the cases, each by its mean over replications.

    A report (`for_terminal=False`) leaves out run ids and most warnings, which it shows elsewhere.
    """
    done = {case: trial for case, trial in cases.items() if trial.status == "done"}
    metrics = headlines(done.values())
    changes = list(_changes(done, metrics)) if len(done) > 1 and metrics else []
    if not for_terminal:
        yield from changes
    if cases:
        yield _overview(study, cases, with_runs=for_terminal)
    yield from _failures(cases, for_terminal=for_terminal)
    if not for_terminal:
        yield from solver_warnings(done)
    yield from _levels(done, metrics)
    if "gap" in metrics and any(
        measure_of(name) == "penalty" for trial in done.values() for name in trial.runs[0].estimates
    ):
        yield (
            "The gap is estimated path by path, with the information-relaxation penalty subtracted from both the "
            "policy's cost and the bound. It is therefore more precise than their means, and is not their ratio."
        )
    if any("caps" in trial.runs[0].tables for trial in done.values()):
        yield _caps(done)
    if for_terminal:
        notes = [(case, note) for case, trial in done.items() for run in trial.runs for note in run.notes]
        if warnings := dict.fromkeys(f"! {case}: {note.text}" for case, note in notes if note.warning):
            yield "\n".join(warnings)
        yield from changes


def mean_of(trial: Trial, name: str) -> Estimate | None:
    return Estimate.of(trial.runs, name) if all(name in run.estimates for run in trial.runs) else None


def solver_warnings_of(run: Run) -> list[str]:
    """The text of each warning that the run's solver gave."""
    return [note.text.rstrip(".") for note in run.notes if note.warning and note.source == "solver"]


def solver_warnings(cases: _Cases) -> Iterator[str]:
    """A sentence for each solver warning, from the first replication of each case that has any."""
    warned_of: dict[str, list[str]] = {}
    for case, trial in cases.items():
        warned = [texts for run in trial.runs if (texts := solver_warnings_of(run))]
        share = f" (in {len(warned)} of {len(trial.runs)} replications)" if len(trial.runs) > 1 else ""
        for text in warned[0] if warned else ():
            warned_of.setdefault(text, []).append(case + share)
    return (f"{', '.join(names)}: {text}." for text, names in warned_of.items())


def _failures(cases: _Cases, *, for_terminal: bool) -> Iterator[str]:
    for case, trial in cases.items():
        for run in trial.runs:
            if run.error:
                more = f" For the traceback: tailrace show {run.id}" if run.traceback and for_terminal else ""
                yield f"{case} {'failed' if run.status == 'failed' else 'is infeasible'}: {run.error}{more}"


def _overview(study: str, cases: _Cases, *, with_runs: bool) -> Grid:
    rows = []
    for case, trial in cases.items():
        first, objective = trial.runs[0], mean_of(trial, "objective")
        error = objective.standard_error if objective else 0
        value = f"{estimate(objective.value, error)} {objective.unit}".strip() if objective else ""
        rows.append(
            [
                case,
                first.id[:8] + (f" and {len(trial.runs) - 1} more" if len(trial.runs) > 1 else ""),
                trial.status + (", reused" if all(run.reused for run in trial.runs) else ""),
                value,
                first.estimates["objective"].description if objective else "",
                first.risk,
                _seconds(trial),
            ]
        )
    header = ["case", "run", "status", "objective", "which is", "risk", "seconds to solve\nand simulate"]
    if with_runs:
        return Grid(study, header[:-1], [row[:-1] for row in rows], numeric=[3])
    return Grid("What the solver found", [header[0], *header[2:]], [[row[0], *row[2:]] for row in rows], numeric=[2, 5])


def _seconds(trial: Trial) -> str:
    parts = [mean.value for name in ("solve_seconds", "simulate_seconds") if (mean := mean_of(trial, name))]
    return f"{sum(parts):,.1f}" if parts else ""


def _heading(source: str, cases: _Cases) -> str:
    return "\n".join(textwrap.wrap(source_in_words(source, cases.values()), 15, break_on_hyphens=False))


def _cell(mean: Estimate | None, implied_unit: str | None = None) -> str:
    if mean is None:
        return ""
    unit = "" if implied_unit in (None, mean.unit) else mean.unit
    return f"{estimate(mean.value, mean.standard_error)} {unit}".strip()


def _levels(cases: _Cases, metrics: dict[str, Metric]) -> Iterator[Grid]:
    """A table for each measure that has several sources, and one for each source's remaining measures."""
    lone: dict[str, list[str]] = {}
    for measure in dict.fromkeys(map(measure_of, metrics)):
        first, *others = names = [name for name in metrics if measure_of(name) == measure]
        if others:
            yield from (_across_sources(cases, {name: metrics[name] for name in page}) for page in _pages(names, 5))
        else:
            lone.setdefault(source_of(first), []).append(first)
    for source, of_source in lone.items():
        for names in _pages(of_source):
            rows = [
                [case, *(_cell(mean_of(trial, name), metrics[name].unit) for name in names)]
                for case, trial in cases.items()
            ]
            errors = ", ± standard error" if any("±" in cell for row in rows for cell in row[1:]) else ""
            header = ["case", *(_column(name, metrics[name]) for name in names)]
            yield Grid(
                (capitalised(source_in_words(source, cases.values())) if source else "Overall") + errors,
                header,
                rows,
                range(1, len(header)),
            )


def _pages(names: list[str], most: int = 4) -> list[list[str]]:
    """Split the columns evenly into the fewest tables of at most `most` each."""
    size = math.ceil(len(names) / math.ceil(len(names) / most))
    return [names[at : at + size] for at in range(0, len(names), size)]


def _column(name: str, metric: Metric) -> str:
    return f"{in_words(measure_of(name))}\n{metric.unit}"


def _across_sources(cases: _Cases, metrics: dict[str, Metric]) -> Grid:
    name, first = next(iter(metrics.items()))
    words = in_words(measure_of(name))
    rows = [[case, *(_cell(mean_of(trial, name), first.unit) for name in metrics)] for case, trial in cases.items()]
    errors = "± standard error" if any("±" in cell for row in rows for cell in row[1:]) else ""
    title = ", ".join(filter(None, [capitalised(words), first.unit, errors]))
    header = [_heading(source_of(name), cases) for name in metrics]
    return Grid(title, ["case", *header], rows, numeric=range(1, len(metrics) + 1))


def _caps(cases: _Cases) -> Grid:
    """Each cap's limit, beside what the model promised and what each evaluator found."""
    tables = {
        case: trial.runs[0].tables["caps"].columns for case, trial in cases.items() if "caps" in trial.runs[0].tables
    }
    caps = [
        (case, cap, float(limit or 0), unit, table.get("policy", [""])[0])
        for case, table in tables.items()
        for cap, limit, unit in zip(table["name"], table["limit"], table["unit"], strict=True)
    ]
    used = [name for case, cap, *_ in caps for name in cases[case].runs[0].estimates if name.endswith(f".{cap}.used")]
    sources = list(dict.fromkeys(name.partition(".")[0] for name in used))
    has_verdict = any(verdict for *_, verdict in caps)
    rows = [
        [
            case,
            str(cap),
            f"{limit:,.10g} {unit}".strip(),
            *(_cell(mean_of(cases[case], f"{source}.{cap}.used")) for source in sources),
            _cell(mean_of(cases[case], f"{cap}.shadow_price"), implied_unit=""),
            *[str(verdict)] * has_verdict,
        ]
        for case, cap, limit, unit, verdict in caps
    ]
    title = "Caps (for a cap on each day, stage or year: the worst of them, and the highest price)"
    return Grid(
        title,
        [
            "case",
            "cap",
            "limit",
            *(_heading(source, cases) for source in sources),
            "shadow price",
            *["policy"] * has_verdict,
        ],
        rows,
        range(2, len(sources) + 4),
    )


def _changes(cases: _Cases, metrics: dict[str, Metric]) -> Iterator[Grid | str]:
    source = main_source(list(cases.values()))
    names = [name for name in metrics if source_of(name) == source]
    (baseline, base), *others = cases.items()
    pairs = {case: {name: (mean_of(trial, name), mean_of(base, name)) for name in names} for case, trial in others}
    paired = ", ± paired 95 % interval" if any(metrics[name].samples for name in names) else ""
    for page in _pages(names):
        yield Grid(
            f"Change from {baseline} ({source_in_words(source, cases.values())}){paired}",
            ["case", *(_column(name, metrics[name]) for name in page)],
            [[case, *(_change(*by_name[name]) for name in page)] for case, by_name in pairs.items()],
            numeric=range(1, len(page) + 1),
        )
    alike = {
        case: [in_words(measure_of(name)) for name, (mean, base_mean) in by_name.items() if _alike(mean, base_mean)]
        for case, by_name in pairs.items()
    }
    lines = [
        f"{case} cannot be told apart from {baseline} in {', '.join(tied)}." for case, tied in alike.items() if tied
    ]
    lines += [
        f"{case} has {words}, against {baseline}."
        for case, by_name in pairs.items()
        for name, (mean, base_mean) in by_name.items()
        if (words := one_sided(name, mean, base_mean))
    ]
    if lines:
        yield "\n".join(lines)


def _alike(mean: Estimate | None, baseline: Estimate | None) -> bool:
    return bool(
        mean
        and baseline
        and mean.unit == baseline.unit
        and not (mean.differs_from(baseline) or mean.only_way_from(baseline))
    )


def one_sided(name: str, mean: Estimate | None, baseline: Estimate | None) -> str:
    """Words for a difference that is not significant but has the same sign wherever it is not zero, or else ""."""
    if not (mean and baseline and mean.unit == baseline.unit) or mean.differs_from(baseline):
        return ""
    if not (count := mean.only_way_from(baseline)):
        return ""
    ways, kind = ("higher", "lower")[:: 1 if count > 0 else -1], "years or episodes" if mean.sampled_on else "paths"
    among = f"{abs(count):,} of {mean.samples.shape[1]:,} {kind}"
    return f"{ways[0]} {in_words(measure_of(name))} in {among}, and {ways[1]} in none"


def _change(mean: Estimate | None, baseline: Estimate | None) -> str:
    if mean is None or baseline is None or mean.unit != baseline.unit:
        return "nothing to compare"
    difference = mean - baseline
    share = f" ({100 * difference.value / abs(baseline.value):+.1f} %)" if baseline.value else ""
    if not mean.pairs_with(baseline):
        share += ", on other paths or years"
    return estimate(difference.value, difference.margin(), signed=True) + share
