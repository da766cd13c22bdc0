"""The names of metrics, for people who do not know them."""

from tailrace._model.trade_off import measure_of, source_of

_SOURCES = {
    "promised": "promised by the model",
    "backtest": "replayed on history",
    "backtest.fitted": "replayed on the fitted years",
    "backtest.held_out": "replayed on the held-out years",
    "monte-carlo": "simulated",
}


def in_words(name: str) -> str:
    return (
        name.replace("_", " ")
        .replace(".", ", ")
        .replace("cvar", "CVaR")
        .replace(" bpoe ", " bPOE at ")
        .replace(" poe ", " over ")
    )


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def setting_in_words(key: str) -> str:
    """Without its section: "objective.lambda" is "lambda"."""
    return (key.partition(".")[2] or key).replace(".", " ").replace("_", " ")


def source_in_words(source: str) -> str:
    return _SOURCES.get(source) or (f"by {in_words(source)}" if source else "by the solver")


def metric_in_words(name: str) -> str:
    """Such as "Curtailed energy, replayed on history"."""
    source = source_of(name)
    return capitalised(in_words(measure_of(name))) + (f", {source_in_words(source)}" if source else "")
