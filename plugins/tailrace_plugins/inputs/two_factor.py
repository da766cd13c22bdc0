"""Schwartz and Smith's two-factor price, with a season (Mohseni Taheri, equations 4.1 to 4.10, corrected)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tailrace import Floats


@dataclass(frozen=True)
class TwoFactor:
    """ln price = season + short + long. The short factor reverts to zero and the long one drifts. Time is in years.

    Under the risk-neutral measure, by which futures are priced, the short factor is pulled down by `premium`, and the
    long one has the `neutral_drift`.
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
        """The share of the short factor that is kept, and what is added to each factor's mean."""
        kept = np.exp(-self.reversion * years)
        pull = -neutral * (1 - kept) * self.premium / self.reversion
        return kept, pull, (self.neutral_drift if neutral else self.drift) * years

    def covariance(self, years: Any) -> Floats:
        """Of the two factors' changes, [factor, factor, ...]."""
        short = -np.expm1(-2 * self.reversion * years) * self.short_volatility**2 / (2 * self.reversion)
        both = -np.expm1(-self.reversion * years) * self.correlation * self.short_volatility * self.long_volatility
        return np.array([[short, both / self.reversion], [both / self.reversion, self.long_volatility**2 * years]])

    def log_growth(self, years: Any, *, neutral: bool) -> Floats:
        """The logarithm of the mean price, less the season and the factors' own part. If neutral, the thesis's A."""
        _, pull, drift = self.moves(years, neutral=neutral)
        return np.asarray(pull + drift + self.covariance(years).sum(axis=(0, 1)) / 2)
