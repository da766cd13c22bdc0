import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace import Context
from tailrace_plugins.inputs.futures import Futures, kalman_filter
from tailrace_plugins.inputs.two_factor import TwoFactor
from tests.support import repowering
from tests.support.studies import ROOT, built_in, series

PARAMETERS = {key: value for key, value in repowering.PRICE.items() if key != "initial_level"} | {"drift": -0.041}


def test_equation_4_10_with_its_signs_mended():
    growth = TwoFactor(**PARAMETERS).log_growth(np.array([1, 2, 5]), neutral=True)
    assert growth == pytest.approx([-0.089464, -0.113506, -0.072038], abs=1e-6)


def test_a_seasonal_fit_recovers_the_parameters_of_its_own_futures():
    settings = repowering.PRICE | {"drift": -0.041, "step": "week"}
    real, neutral = (
        built_in("schwartz-smith", stages=520, risk_neutral=each, **settings).fit(Context()) for each in (False, True)
    )
    rng, weeks = np.random.default_rng(0), np.array([4, 17, 30, 65, 104])
    path = real.sample(rng, 1).inputs["noise"][0]
    futures = neutral.mean("price", np.arange(520)[:, None], path[:, None], weeks) * rng.lognormal(0, 0.003, (520, 5))
    history = {f"f{at}": series(own, "2001-01-01", "week") for at, own in enumerate(futures.T)}
    model = built_in(
        "schwartz-smith", stages=2, step="week", futures=list(history), maturities=(weeks * 12 / 52).tolist()
    )
    metrics = model.fit(Context(series=history)).fit.metrics
    for name in ("reversion", "short_volatility", "long_volatility", "cosine"):
        assert metrics[name].value == pytest.approx(PARAMETERS[name], rel=0.08)
    assert [metrics[name].value for name in ("neutral_drift", "sine")] == pytest.approx([0.011, -0.025], abs=0.006)


def test_the_inflows_fit_recovers_its_parameters():
    own = built_in("log-autoregression", stages=5000, step="week", **repowering.INFLOW).fit(Context())
    history = {"x": series(own.sample(np.random.default_rng(0), 1).inputs["noise"][0, :, 0], "1901-01-01", "week")}
    fitted = built_in("log-autoregression", stages=99, step="week", series="x", seasons=4).fit(Context(series=history))
    assert fitted.fit.metrics["reversion"].value == pytest.approx(26.3, rel=0.08)
    assert [node.noise.values.item() for node in fitted.nodes[10:]] == pytest.approx(
        [node.noise.values.item() for node in own.nodes[10:99]], rel=0.08
    )


def test_wear_has_the_gamma_processs_mean_and_variance():
    wear = built_in("gamma-wear", stages=25, step="month", shape=2, rate=10, exponent=1.5).fit(Context())
    paths = wear.sample(np.random.default_rng(0), 4000).inputs["noise"][..., 0]
    assert [paths[:, -1].mean(), paths[:, -1].var()] == pytest.approx([2 * 2**1.5 / 10, 2 * 2**1.5 / 100], rel=0.06)
    assert np.diff(paths).min() >= 0


def test_the_fit_to_oil_lands_near_the_published_estimates(real_data):
    metrics = tailrace.run(ROOT / "studies/real/futures-oil.toml", data=real_data, cases=["everything"])[
        "everything"
    ].metrics
    published = TwoFactor(1.49, 0.286, 0.157, -0.0125, 0.0115, 0.145, 0.3, 0, 0)
    # The premium and the real drift are hardly determined by five years.
    within = {
        "reversion": 0.05,
        "short_volatility": 0.04,
        "long_volatility": 0.02,
        "correlation": 0.15,
        "neutral_drift": 0.004,
    }
    for name, margin in (within | {"premium": 0.14, "drift": 0.07}).items():
        assert metrics[f"input.{name}"] == pytest.approx(getattr(published, name), abs=margin)
    logs = np.log(pd.read_csv(real_data / "schwartz_smith/stitched_futures.csv", index_col=0).to_numpy())
    futures = Futures(np.arange(268) * 5 / 265, np.array([1, 5, 9, 13, 17]) / 12, logs)
    theirs = kalman_filter(futures, published, np.array([0.042, 0.006, 0.003, 0, 0.004]))
    assert metrics["input.log_likelihood"] > theirs.loglike()
    # The package NFCP's figure, which a vague start for both factors gives.
    theirs.initialize_known(np.array([0, logs[0, 0]]), 100 * np.eye(2))
    assert theirs.loglike() == pytest.approx(4018.632, abs=0.1)
