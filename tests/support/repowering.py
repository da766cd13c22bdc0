"""The thesis's inputs to repowering, for any number of weeks."""

from tailrace import Context
from tests.support.studies import built_in

PRICE = {
    "initial_level": 300,
    "reversion": 1.063,
    "short_volatility": 0.403,
    "premium": 0.234,
    "neutral_drift": 0.011,
    "long_volatility": 0.149,
    "correlation": -0.03,
    "cosine": 0.163,
    "sine": -0.025,
}
INFLOW = {
    "log_means": [8.4, 10.3, 10.0, 9.3],
    "log_deviations": [0.65, 0.4, 0.45, 0.7],
    "reversion": 26.3,
    "volatility": 7.095,
}


def inputs(weeks, wear=0.55, shape=1):
    shared = {"stages": weeks + 1, "step": "week"}
    parts = {
        "price": built_in("schwartz-smith", **shared, **PRICE),
        "inflow": built_in("log-autoregression", **shared, **INFLOW),
        "wear": built_in("gamma-wear", **shared, initial=wear, shape=shape, rate=25),
    }
    return built_in("combined", **shared, parts=parts).fit(Context())
