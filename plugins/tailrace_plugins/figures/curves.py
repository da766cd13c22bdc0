"""A search's trials, sorted into curves along one of its settings."""

from dataclasses import dataclass
from typing import Any

from tailrace import Canvas, SearchResult, Trial

MOST_CURVES = 11


@dataclass(frozen=True)
class Curve:
    """Trials that differ only in the setting `key`, sorted by its value."""

    label: str
    style: dict[str, Any]
    key: str
    trials: list[Trial]
    search: SearchResult

    @property
    def values(self) -> list[Any]:
        return [trial.parameters[self.key] for trial in self.trials]


def numeric_keys(search: SearchResult) -> list[str]:
    """The numeric settings that the search varied, in rising order of their number of distinct values."""
    tried = {key: [trial.parameters.get(key) for trial in search.compared] for key in search.settings["over"]}
    counts = {
        key: len(set(values)) for key, values in tried.items() if all(type(value) in (int, float) for value in values)
    }
    return sorted((key for key in counts if counts[key] > 1), key=counts.__getitem__)


def curve_groups(canvas: Canvas) -> dict[str, list[Curve]]:
    """The curves of each chart, by case.

    If there is one case, or each has a single curve of the same setting and metric, there is one chart, with the key
    "".
    """
    by_case = {case: curves for case, search in canvas.searches.items() if (curves := _curves(canvas, case, search))}
    kinds = {(len(curves), curves[0].key, curves[0].search.settings["by"]) for curves in by_case.values()}
    if len(by_case) == 1 or (len(kinds) == 1 and next(iter(kinds))[0] == 1):
        return {"": [curve for curves in by_case.values() for curve in curves]}
    return by_case


def _curves(canvas: Canvas, case: str, search: SearchResult) -> list[Curve]:
    if not (keys := numeric_keys(search)):
        return []
    groups: dict[str, list[Trial]] = {}
    for trial in search.compared:
        if trial.status == "done":
            others = (
                f"{canvas.setting_label(key, trial)} {value}"
                for key, value in trial.parameters.items()
                if key != keys[-1]
            )
            groups.setdefault(", ".join(others), []).append(trial)
    return [
        Curve(
            label if len(groups) > 1 else case,
            canvas.style(number if len(groups) > 1 else case),
            keys[-1],
            sorted(trials, key=lambda trial: trial.parameters[keys[-1]]),
            search,
        )
        for number, (label, trials) in enumerate(groups.items())
    ]
