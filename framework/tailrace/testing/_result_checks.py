"""Checks of the components that work on finished runs."""

import os
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from tailrace._host.canvas import Canvas, Chart
from tailrace._host.contracts import Figure, Search
from tailrace._model.verdict import Verdict
from tailrace._query.archive import Archive
from tailrace.testing._common import ConformanceError, checking, expect
from tailrace_store.codec import digest
from tailrace_store.records import Metric, Run, Status, Trial


def check_search(search: Search) -> None:
    """Check that a search keeps to its keys and its number of trials, copes with failed runs, and is deterministic.

    Args:
        search: An instance, with its settings. It is sent random results, and nothing is solved.
    """
    with checking(search, Search):
        named = search.model_copy(update={"cost": search.cost or "cost", "by": search.by or search.cost or "cost"})
        for failing in (0, 0.3, 1):
            first, second = (_explored(named, failing) for _ in range(2))
            expect(first == second, "on the same results it proposes other settings, so it could not be resumed")


def check_figure(figure: Figure, store: str | os.PathLike[str], study: str | None = None) -> None:
    """Check that a figure draws titled charts with labelled axes for a stored study, and none for an empty one.

    Args:
        figure: An instance, with its settings.
        store: A store with results that it can draw.
        study: The study's name. By default, the one that was run last.
    """
    from tailrace._query.pictures import canvas_of
    from tailrace._report.drawing import draw, encoded

    with checking(figure, Figure):
        expect(
            not list(figure.draw(Canvas("", {}, {}, (), lambda run, names: {}))),
            "it draws a chart with no results to show",
        )
        archive = Archive(Path(store))
        stored = archive.study(study)
        canvas = canvas_of(archive, stored, archive.result(stored))
        expect(all(isinstance(chart, Chart) for chart in figure.draw(canvas)), "draw must yield tailrace.Chart objects")
        charts = draw(figure, canvas)
        expect(charts, f"it draws nothing for {stored.name}")
        for chart in charts.values():
            expect(chart.title, "a chart has no title")
            expect(
                any(axes.get_xlabel() for axes in chart.figure.axes), f"no axis of {chart.title!r} says what is across"
            )
            encoded(chart.figure, "svg", live_text=True)


def _explored(search: Search, failing: float) -> list[str]:
    """The proposals in order, given random results, of which a share fail."""
    exploration, trials = search.explore(), dict[str, Trial]()
    expect(hasattr(exploration, "send"), "explore must be a generator, which yields lists of settings")
    try:
        proposals = next(exploration)
        for _ in range(10 * search.most_trials() + 100):
            expect(not isinstance(proposals, Mapping), "explore must yield a list of proposals, even of one")
            for proposal in proposals:
                expect(
                    proposal.keys() <= {*search.over, *search.also_sets()},
                    f"it proposes {dict(proposal)}, and over has only {list(search.over)}",
                )
                trials.setdefault(digest(proposal), _random_trial(search, proposal, failing))
            expect(
                len(trials) <= search.most_trials(), f"it proposes more than the {search.most_trials()} of most_trials"
            )
            proposals = exploration.send([trials[digest(proposal)] for proposal in proposals])
    except StopIteration as stop:
        verdict = stop.value
    else:
        raise ConformanceError("it never ends")
    expect(isinstance(verdict, Verdict) and verdict.reason, "explore must return a tailrace.Verdict with a reason")
    done = [trial for trial in trials.values() if trial.status == "done"]
    expect(
        any(verdict.chosen is trial for trial in (None, *done)),
        "it must choose one of its own trials that is done, or None",
    )
    return list(trials)


def _random_trial(search: Search, proposal: Mapping[str, Any], failing: float) -> Trial:
    identity, now = digest(proposal), datetime.now(UTC)
    rng = np.random.default_rng(int(identity[:8], 16))
    status: Status = "failed" if rng.random() < failing else "done"
    samples = {name: rng.normal(rng.uniform(1, 9), 1, 20) for name in (search.by, search.cost) if status == "done"}
    metrics = {name: Metric(float(values.mean()), samples=values.tolist()) for name, values in samples.items()}
    run = Run(
        id=identity[:16],
        fingerprint=identity,
        study="",
        case="",
        status=status,
        started_at=now,
        finished_at=now,
        estimates=metrics,
    )
    return Trial(dict(proposal), [run])
