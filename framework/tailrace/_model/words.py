"""The names of metrics, settings and sources of results, in words for a report."""

import re
from collections.abc import Iterable

from tailrace._model.sources import measure_of, source_of
from tailrace_store.codec import to_json
from tailrace_store.records import Trial

_SHORT = {"cvar": "CVaR", "bpoe": "bPOE at", "poe": "probability above", "sd": "standard deviation", "rmse": "RMSE"}
_UNITS = {unit.lower(): unit for unit in ("kW", "MW", "GW", "kWh", "MWh", "GWh", "h", "m")}
_UNIT_SUFFIX = re.compile(rf"(.+?)(_per)?_({'|'.join(_UNITS)})")
_DEFINITIONS = {
    "curtailed_energy": "Curtailed energy is load shed, not spilt renewable output, and its mean is the EUE (EENS).",
    "deficit": "Deficit is load shed, and its mean is the EUE (EENS).",
    "loss_of_load_hours": "Loss of load hours are the LOLH (LOLE in hours).",
}
HORIZON = "/horizon"
"""The key in a run's `wordings` for the length of its horizon. No source can have this name."""


def in_words(name: str) -> str:
    words = re.sub(r"(?<=\d)_(?=\d)", ".", name.replace(".", ", ")).split("_")
    return " ".join(_SHORT.get(word, word) for word in words)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def definitions(metrics: Iterable[str]) -> list[str]:
    """A sentence for each of these metrics that adequacy studies know by another name."""
    measures = set(map(measure_of, metrics))
    return [sentence for measure, sentence in _DEFINITIONS.items() if measure in measures]


def setting_in_words(key: str, trials: Iterable[Trial] = ()) -> str:
    """A dotted key without its section: "objective.lambda" is "lambda", but "input.use" is "input".

    An entry of a list is named after its component in the first of the trials: "constraints.0.price" is "floor price".
    A unit that ends the name goes in brackets: "system.extra_load_mw" is "extra load (MW)".
    """
    name, unit = _name_and_unit(key, trials)
    return f"{name} ({unit})" if unit else name


def _name_and_unit(key: str, trials: Iterable[Trial]) -> tuple[str, str]:
    section, *rest = key.removesuffix(".use").split(".")
    entries = next((trial.runs[0].settings.get(section) for trial in trials), None)
    if rest and rest[0].isdecimal():
        position = int(rest[0])
        names = [entry["use"] for entry in entries] if isinstance(entries, list) and rest[1:] else []
        is_named = position < len(names) and names.count(names[position]) == 1
        rest[0] = names[position] if is_named else f"{section.removesuffix('s')} {position + 1}"
    parts, unit = rest or [section], ""
    # The parts between the first and the last are names that the user chose, such as a plant's.
    for at in (0, -1):
        if match := _UNIT_SUFFIX.fullmatch(parts[at]):
            parts[at], unit = match[1], "per " * bool(match[2]) + _UNITS[match[3]]
            break
    return " ".join(parts).replace("_", " "), unit


def choice_in_words(trial: Trial, *, short: bool = False) -> str:
    """A trial's parameters, as in "a floor price of 30,000 and an alpha of 0.1", or `short` for a table."""

    def words(key: str, value: object) -> str:
        name, unit = _name_and_unit(key, [trial])
        if isinstance(value, str | bool | dict):
            return f"{setting_in_words(key, [trial])} {value if isinstance(value, str) else to_json(value)}"
        amount = f"{value:,.12g}" if isinstance(value, int | float) else to_json(value)
        amount += f" {unit}" if unit else ""
        if short or len(name) == 1:
            return f"{name} {amount}"
        if isinstance(value, list) or name.endswith("s"):
            return f"{name} of {amount}"
        return f"{'an' if name[0] in 'aeio' else 'a'} {name} of {amount}"

    return (", " if short else " and ").join(words(key, value) for key, value in trial.parameters.items())


def source_in_words(source: str, trials: Iterable[Trial] = ()) -> str:
    """A source's wording, from the first trial that has one, or else its name.

    If two sources have the same wording, the name is added to tell them apart.
    """
    wordings: dict[str, str] = {}
    for trial in trials:
        wordings = {**trial.runs[0].wordings, **wordings}
    if not (wording := wordings.get(source)):
        return f"by {in_words(source) or 'the solver'}"
    return f"{wording} ({source.partition('.')[0]})" if list(wordings.values()).count(wording) > 1 else wording


def metric_in_words(name: str, trials: Iterable[Trial]) -> str:
    """A metric's measure and source, such as "Curtailed energy, replayed on history"."""
    source = source_of(name)
    return capitalised(in_words(measure_of(name))) + (f", {source_in_words(source, trials)}" if source else "")
