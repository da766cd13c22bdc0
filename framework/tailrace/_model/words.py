"""The names of metrics, for people who do not know them."""

import re
from collections.abc import Iterable

from tailrace._model.trade_off import measure_of, source_of
from tailrace_store.records import Trial

_SHORT = {"cvar": "CVaR", "bpoe": "bPOE at", "poe": "chance above", "sd": "standard deviation", "rmse": "RMSE"}


def in_words(name: str) -> str:
    words = re.sub(r"(?<=\d)_(?=\d)", ".", name.replace(".", ", ")).split("_")
    return " ".join(_SHORT.get(word, word) for word in words)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def setting_in_words(key: str) -> str:
    """Without its section: "objective.lambda" is "lambda". But "input.use" is "input"."""
    key = key.removesuffix(".use")
    return (key.partition(".")[2] or key).replace(".", " ").replace("_", " ")


def source_in_words(source: str, trials: Iterable[Trial] = ()) -> str:
    """As the first of the trials to have a wording for it says, or else by its name."""
    wordings = (trial.runs[0].wordings.get(source) for trial in trials)
    return next(filter(None, wordings), f"by {in_words(source) or 'the solver'}")


def metric_in_words(name: str, trials: Iterable[Trial]) -> str:
    """Such as "Curtailed energy, replayed on history"."""
    source = source_of(name)
    return capitalised(in_words(measure_of(name))) + (f", {source_in_words(source, trials)}" if source else "")
