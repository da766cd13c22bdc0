"""The comparison of a study's cases.

A metric's name is its source, a dot, and its measure, as in `backtest.held_out.cost`. Each headline measure
gets a table with a column for each source, so that what was promised stands beside what happened.
"""

from collections.abc import Iterator, Sequence

from tailrace._report.numbers import estimate, figure
from tailrace._report.paired import paired_margin
from tailrace._report.text import Grid
from tailrace_store.records import Metric, Run


def comparison(study: str, runs: Sequence[Run]) -> Iterator[Grid | str]:
    yield _overview(study, runs)
    for run in runs:
        if run.error:
            more = f" For the traceback: tailrace show {run.id}" if run.traceback else ""
            yield f"{run.case} {'failed' if run.status == 'failed' else 'is infeasible'}: {run.error}{more}"
    done = [run for run in runs if run.status == "done"]
    headlines = {name: metric for run in done for name, metric in run.estimates.items() if metric.headline}
    for measure in dict.fromkeys(_measure(name) for name in headlines):
        yield _across_sources(done, {name: metric for name, metric in headlines.items() if _measure(name) == measure})
    if any("caps" in run.tables for run in done):
        yield _caps(done)
    if warnings := [f"! {run.case}: {note.text}" for run in done for note in run.notes if note.warning]:
        yield "\n".join(warnings)
    if len(done) > 1 and headlines:
        yield _changes(done[0], done[1:], headlines)


def _measure(name: str) -> str:
    return name.rpartition(".")[2]


def _source(name: str) -> str:
    return name.rpartition(".")[0]


def _words(name: str) -> str:
    return name.replace("_", " ").replace(".", ", ").replace("cvar", "CVaR")


def _overview(study: str, runs: Sequence[Run]) -> Grid:
    rows = []
    for run in runs:
        objective = run.estimates.get("objective")
        value = f"{figure(objective.value)} {objective.unit}".strip() if objective else ""
        rows.append(
            [
                run.case,
                run.id[:8],
                run.status + (", reused" if run.reused else ""),
                value,
                objective.description if objective else "",
                run.risk,
            ]
        )
    return Grid(study, ["case", "run", "status", "objective", "which is", "risk"], rows, numeric=[3])


def _across_sources(runs: Sequence[Run], metrics: dict[str, Metric]) -> Grid:
    name, first = next(iter(metrics.items()))
    words = _words(_measure(name))
    errors = "± standard error" if any(metric.standard_error for metric in metrics.values()) else ""
    title = ", ".join(filter(None, [words[:1].upper() + words[1:], first.unit, errors]))

    def cell(metric: Metric | None) -> str:
        if metric is None:
            return ""
        return estimate(metric.value, metric.standard_error) + ("" if metric.unit == first.unit else f" {metric.unit}")

    header = [_source(name).replace("_", " ").replace(".", "\n") for name in metrics]
    rows = [[run.case, *(cell(run.estimates.get(name)) for name in metrics)] for run in runs]
    return Grid(title, ["case", *header], rows, numeric=range(1, len(metrics) + 1))


def _caps(runs: Sequence[Run]) -> Grid:
    """Each cap's limit, beside what the model promised and what each evaluator found."""
    tables = [(run, run.tables["caps"].columns) for run in runs if "caps" in run.tables]
    caps = [
        (run, cap, float(limit), unit)
        for run, table in tables
        for cap, limit, unit in zip(table["name"], table["limit"], table["unit"], strict=True)
    ]
    used = [name for run, cap, *_ in caps for name in run.estimates if name.endswith(f".{cap}.used")]
    sources = list(dict.fromkeys(name.partition(".")[0] for name in used))

    def cell(run: Run, name: str, *, with_unit: bool = False) -> str:
        metric = run.estimates.get(name)
        return (
            f"{estimate(metric.value, metric.standard_error)} {metric.unit if with_unit else ''}".strip()
            if metric
            else ""
        )

    rows = [
        [
            run.case,
            str(cap),
            f"{limit:,.10g} {unit}".strip(),
            *(cell(run, f"{source}.{cap}.used") for source in sources),
            cell(run, f"{cap}.shadow_price", with_unit=True),
        ]
        for run, cap, limit, unit in caps
    ]
    title = "Caps (of daily caps, the worst day and the highest price)"
    return Grid(title, ["case", "cap", "limit", *sources, "shadow price"], rows, range(2, len(sources) + 4))


def _changes(baseline: Run, runs: Sequence[Run], metrics: dict[str, Metric]) -> Grid:
    """By the first source that tried the policies on paths, or else by the first."""
    source = _source(next((name for name, metric in metrics.items() if metric.samples), next(iter(metrics))))
    names = [name for name in metrics if _source(name) == source]
    rows = [
        [run.case, *(_change(run.estimates.get(name), baseline.estimates.get(name)) for name in names)] for run in runs
    ]
    paired = ", ± paired 95 % interval" if any(metrics[name].samples for name in names) else ""
    return Grid(
        f"Change from {baseline.case} ({_words(source)}){paired}",
        ["case", *(f"{_words(_measure(name))}\n{metrics[name].unit}" for name in names)],
        rows,
        numeric=range(1, len(names) + 1),
    )


def _change(metric: Metric | None, baseline: Metric | None) -> str:
    if metric is None or baseline is None or metric.unit != baseline.unit:
        return "nothing to compare"
    difference = metric.value - baseline.value
    share = f" ({100 * difference / abs(baseline.value):+.1f} %)" if baseline.value else ""
    if len(metric.samples) != len(baseline.samples):
        share += ", on other paths or years"
    return estimate(difference, paired_margin(metric, baseline), signed=True) + share
