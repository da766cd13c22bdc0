"""Schwartz and Smith's two-factor price, with a season (Mohseni Taheri, equations 4.1 to 4.10, corrected)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tailrace import Floats


@dataclass(frozen=True)
class TwoFactor:
    """The parameters of ln(price) = seasonal term + short-term factor + long-term factor, with time in years.

    The short-term factor is an Ornstein-Uhlenbeck process about zero, and the long-term one a Brownian motion with
    `drift`. Under the risk-neutral measure, the first has `premium` taken off its drift, and the second has
    `neutral_drift`.
    """

    reversion: float
    short_volatility: float
    premium: float
    drift: float
    neutral_drift: float
    long_volatility: float
    correlation: float
    cosine: float
    sine: float

    def season(self, time: Any) -> Floats:
        return np.asarray(self.cosine * np.cos(2 * np.pi * time) + self.sine * np.sin(2 * np.pi * time))

    def moves(self, years: Any, *, neutral: bool) -> tuple[Floats, Floats, Floats]:
        """Over `years`: the short-term factor's decay, and the drift added to the short- and long-term factors."""
        decay = np.exp(-self.reversion * years)
        short_drift = -neutral * (1 - decay) * self.premium / self.reversion
        return decay, short_drift, (self.neutral_drift if neutral else self.drift) * years

    def covariance(self, years: Any) -> Floats:
        """The conditional covariance of the two factors after `years`, as [factor, factor, ...]."""
        short = -np.expm1(-2 * self.reversion * years) * self.short_volatility**2 / (2 * self.reversion)
        cross = -np.expm1(-self.reversion * years) * self.correlation * self.short_volatility * self.long_volatility
        return np.array([[short, cross / self.reversion], [cross / self.reversion, self.long_volatility**2 * years]])

    def log_growth(self, years: Any, *, neutral: bool) -> Floats:
        """ln E[price] after `years`, from zero factors and with no seasonal term. If `neutral`, the thesis's A(T)."""
        _, short_drift, drift = self.moves(years, neutral=neutral)
        return np.asarray(short_drift + drift + self.covariance(years).sum(axis=(0, 1)) / 2)
