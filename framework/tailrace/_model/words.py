"""The names of metrics, for people who do not know them."""

import re
from collections.abc import Iterable

from tailrace._model.sources import measure_of, source_of
from tailrace_store.codec import to_json
from tailrace_store.records import Trial

_SHORT = {"cvar": "CVaR", "bpoe": "bPOE at", "poe": "chance above", "sd": "standard deviation", "rmse": "RMSE"}
HORIZON = "/horizon"
"""A run's wording under this key, which no source can have, is how long its horizon is."""


def in_words(name: str) -> str:
    words = re.sub(r"(?<=\d)_(?=\d)", ".", name.replace(".", ", ")).split("_")
    return " ".join(_SHORT.get(word, word) for word in words)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def setting_in_words(key: str, trials: Iterable[Trial] = ()) -> str:
    """Without its section: "objective.lambda" is "lambda". But "input.use" is "input".

    An entry of a list goes by its component in the first of the trials: "constraints.0.price" is "floor price".
    """
    section, *rest = key.removesuffix(".use").split(".")
    entries = next((trial.runs[0].settings.get(section) for trial in trials), None)
    if rest and rest[0].isdecimal():
        position = int(rest[0])
        names = [entry["use"] for entry in entries] if isinstance(entries, list) and rest[1:] else []
        is_named = position < len(names) and names.count(names[position]) == 1
        rest[0] = names[position] if is_named else f"{section.removesuffix('s')} {position + 1}"
    return " ".join(rest or [section]).replace("_", " ")


def choice_in_words(trial: Trial, *, short: bool = False) -> str:
    """Its parameters, as in "a floor price of 30,000 and an alpha of 0.1", or `short` for a table."""

    def words(key: str, value: object) -> str:
        name = setting_in_words(key, [trial])
        if isinstance(value, str | bool | dict):
            return f"{name} {value if isinstance(value, str) else to_json(value)}"
        amount = f"{value:,.12g}" if isinstance(value, int | float) else to_json(value)
        if short or len(name) == 1:
            return f"{name} {amount}"
        if isinstance(value, list) or name.endswith("s"):
            return f"{name} of {amount}"
        return f"{'an' if name[0] in 'aeio' else 'a'} {name} of {amount}"

    return (", " if short else " and ").join(words(key, value) for key, value in trial.parameters.items())


def source_in_words(source: str, trials: Iterable[Trial] = ()) -> str:
    """As the first of the trials to have a wording for it says, or else by its name, which also parts two alike."""
    wordings: dict[str, str] = {}
    for trial in trials:
        wordings = {**trial.runs[0].wordings, **wordings}
    if not (own := wordings.get(source)):
        return f"by {in_words(source) or 'the solver'}"
    return f"{own} ({source.partition('.')[0]})" if list(wordings.values()).count(own) > 1 else own


def metric_in_words(name: str, trials: Iterable[Trial]) -> str:
    """Such as "Curtailed energy, replayed on history"."""
    source = source_of(name)
    return capitalised(in_words(measure_of(name))) + (f", {source_in_words(source, trials)}" if source else "")
