"""The base of the quantile-regime models: their settings, quantile curves and transition probabilities."""

from itertools import pairwise
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from tailrace import Booleans, Context, Floats, InputModel, Integers, Interval, StudyError, setting
from tailrace_plugins.inputs.quantile_regression import fit_quantile
from tailrace_plugins.inputs.transitions import fit_transitions

Level = Annotated[float, Field(gt=0, lt=1)]


class SeasonalRegimes(InputModel):
    first_year: int | None = setting(
        None, description="The first year to fit on. Years outside the range are held out, for out-of-sample evaluation"
    )
    last_year: int | None = setting(None, description="The last year to fit on")
    quantiles: list[Level] = setting(
        [0.1, 0.25, 0.5, 0.75, 0.9, 0.96, 0.99],
        description="The quantile levels of the curves that separate the regimes, in increasing order",
        min_length=1,
        max_length=50,
    )
    daily_harmonics: int | None = setting(
        None,
        description="The number of daily Fourier harmonics in the quantile curves. By default 2, or fewer if a day "
        "has under five steps",
        ge=0,
        le=12,
    )
    annual_harmonics: int = setting(
        2,
        description="The number of annual Fourier harmonics in the quantile curves. Each interacts with every daily "
        "term",
        ge=0,
        le=12,
    )
    transition_harmonics: int = setting(
        1,
        description="The number of annual Fourier harmonics in the transition probabilities. 0 makes them constant",
        ge=0,
        le=6,
    )
    outcomes: int = setting(
        24,
        description="The number of equally likely values in each regime. 1 gives only the regime's mean",
        ge=1,
        le=1000,
    )

    @field_validator("quantiles")
    @classmethod
    def _rising(cls, levels: list[float]) -> list[float]:
        if any(lower >= upper for lower, upper in pairwise(levels)):
            raise ValueError(f"the levels must be strictly increasing, and {levels} are not.")
        return levels

    @property
    def _shares(self) -> Floats:
        """The nominal probability of each band between the quantile levels."""
        return np.diff([0, *self.quantiles, 1]).astype(np.float64)

    def _curves(self, step: Interval, period: Integers, values: Floats, context: Context) -> Floats:
        """The quantile curves [period, quantile], sorted in any period where they cross."""
        daily_harmonics = self.daily_harmonics
        if daily_harmonics is None:
            daily_harmonics = min(2, max(step.per_day - 1, 0) // 2)
        periods = np.arange(step.per_year)
        daily = _fourier(periods, step.per_day or 1, daily_harmonics, period, "daily_harmonics")
        annual = _fourier(periods, step.per_year, self.annual_harmonics, period, "annual_harmonics")
        basis = (daily[:, :, None] * annual[:, None, :]).reshape(len(periods), -1)
        if np.linalg.matrix_rank(basis[np.unique(period)]) < basis.shape[1]:
            raise StudyError(
                f"{len(values):,} values cannot identify a curve's {basis.shape[1]} coefficients. Use fewer harmonics."
            )
        curves = np.column_stack([basis @ fit_quantile(basis, period, values, level) for level in self.quantiles])
        crossed = (np.diff(curves, axis=1) < -1e-9 * np.abs(curves).max()).any(axis=1)
        context.note("periods in which the quantile curves cross, and are sorted", int(crossed.sum()))
        return np.sort(curves, axis=1)

    def _transitions(
        self, step: Interval, period: Integers, regime: Integers, fitted: Booleans, shares: Floats, context: Context
    ) -> Floats:
        """The probabilities [period, origin, destination]. An origin with no observed transition takes `shares`."""
        regimes = len(shares)
        adjacent = np.flatnonzero(fitted[:-1] & fitted[1:])
        if not len(adjacent):
            raise StudyError(
                f"no two values are one {step} apart, so no transition was seen. Resample to a longer step."
            )
        counts = np.zeros((step.per_year, regimes, regimes))
        np.add.at(counts, (period[adjacent], regime[adjacent], regime[adjacent + 1]), 1)
        basis = _fourier(
            np.arange(step.per_year), step.per_year, self.transition_harmonics, period[adjacent], "transition_harmonics"
        )
        transition = np.tile(shares, (step.per_year, regimes, 1))
        seen = counts.any(axis=(0, 2))
        for origin in np.flatnonzero(seen):
            transition[:, origin] = fit_transitions(counts[:, origin], basis)
        context.note(
            "regimes with no observed transition, whose next regime is drawn from the nominal regime probabilities",
            int((~seen).sum()),
        )
        return transition


def _fourier(periods: Integers, cycle: int, harmonics: int, seen: Integers, name: str) -> Floats:
    """The Fourier basis [period, term]: a constant, cosines and sines. The `seen` periods must identify them."""
    if 2 * harmonics >= cycle and harmonics:
        raise StudyError(f"a cycle of {cycle} steps allows at most {(cycle - 1) // 2} harmonics.", setting=name)
    phases = np.unique(seen % cycle)
    widest = np.diff(phases, append=phases[0] + cycle).max()
    if 2 * harmonics * widest > cycle:
        raise StudyError(
            f"the fitted values skip {widest - 1:,} of the {cycle:,} steps of the cycle in one stretch, so a curve "
            f"there would be an extrapolation. Fit on more data, or set {name} to {cycle // (2 * widest)}.",
            setting=name,
        )
    angles = 2 * np.pi * np.outer(periods, np.arange(1, harmonics + 1)) / cycle
    return np.column_stack([np.ones(len(periods)), np.cos(angles), np.sin(angles)])


def last_seen(regime: Integers, observed: Booleans) -> Integers:
    """Fill each gap with the last observed regime, and a leading gap with the first."""
    return pd.Series(regime).where(observed).ffill().bfill().to_numpy(dtype=np.int64)
