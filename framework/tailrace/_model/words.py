"""The names of metrics, for people who do not know them."""

import re

from tailrace._model.trade_off import measure_of, source_of

_SOURCES = {
    "input": "in fitting the input",
    "prediction": "predicted one step ahead",
    "promised": "promised by the model",
    "backtest": "replayed on history",
    "backtest.fitted": "replayed on the fitted years",
    "backtest.held_out": "replayed on the held-out years",
    "monte-carlo": "simulated",
    "all-scenarios": "over all scenarios",
}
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


def source_in_words(source: str) -> str:
    evaluator, under, stress = source.partition(".under.")
    if under:
        return f"{source_in_words(evaluator)} under {stress.replace('.', ', ')}"
    return _SOURCES.get(source) or (f"by {in_words(source)}" if source else "by the solver")


def metric_in_words(name: str) -> str:
    """Such as "Curtailed energy, replayed on history"."""
    source = source_of(name)
    return capitalised(in_words(measure_of(name))) + (f", {source_in_words(source)}" if source else "")
