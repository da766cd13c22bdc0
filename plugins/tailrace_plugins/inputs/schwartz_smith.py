"""The two-factor price as an input model."""

from dataclasses import asdict, dataclass, fields
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from tailrace import Context, Evolution, Floats, Integers, Metric, Results, SeriesName, StudyError, Table, setting
from tailrace_plugins.inputs.evolving import EvolvingInput
from tailrace_plugins.inputs.futures import Futures, fit_futures, kalman_filter
from tailrace_plugins.inputs.two_factor import TwoFactor

_LEAST_DATES = 20


class SchwartzSmith(EvolvingInput):
    """A price whose logarithm is a season, plus a short factor that reverts to zero, plus a long one that drifts.

    Parameters are for a year. Those that are not given are fitted to futures, by a Kalman filter. The factors are
    inputs too, named like "price short" and "price long".
    """

    name = "schwartz-smith"

    called: str = setting("price", description="The name that systems know it by", min_length=1)
    unit: str = setting("", description="The price's unit. By default, the futures'")
    risk_neutral: bool = setting(True, description="Whether paths follow the measure that prices futures")
    initial_short: float | None = setting(None, description="The short factor's first value. By default 0, or filtered")
    initial_level: float | None = setting(None, description="The exponential of the long factor's first value", gt=0)
    reversion: float | None = setting(None, description="Of the short factor: kappa", gt=0)
    short_volatility: float | None = setting(None, description="sigma chi", ge=0)
    premium: float | None = setting(None, description="The short factor's risk premium: lambda chi")
    drift: float | None = setting(None, description="Of the long factor: mu")
    neutral_drift: float | None = setting(None, description="Of the long factor, risk-neutral: mu star")
    long_volatility: float | None = setting(None, description="sigma xi", ge=0)
    correlation: float | None = setting(None, description="Of the two factors' shocks: rho", ge=-1, le=1)
    cosine: float | None = setting(None, description="The season's cosine, which peaks on 1 January. By default, 0")
    sine: float | None = setting(None, description="The season's sine. By default, 0")
    futures: list[SeriesName] = setting([], description="Prices of futures to fit to, each of a constant maturity")
    maturities: list[Annotated[float, Field(ge=0)]] = setting([], description="Of those futures", unit="months")
    longest_fitted: float | None = setting(None, description="Longer maturities are held out", unit="months")
    last_year: int | None = setting(None, description="The last year to fit on. Later dates are held out")
    fit_season: bool = setting(True, description="Whether the fit looks for a season")

    @model_validator(mode="after")
    def _has_maturities(self) -> Self:
        if len(self.futures) != len(self.maturities):
            raise ValueError(f"there are {len(self.futures)} futures and {len(self.maturities)} maturities.")
        return self

    def libraries(self) -> list[str]:
        return ["statsmodels"] if self.futures else []

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        values, unit, fit = {"initial_short": 0.0, "cosine": 0.0, "sine": 0.0}, self.unit, Results()
        if self.futures:
            unit = unit or context.series[self.futures[0]].unit
            values, fit = self._fit(unit, context)
        names = ["initial_short", "initial_level", *(field.name for field in fields(TwoFactor))]
        given = {name: own for name in names if (own := getattr(self, name)) is not None}
        if self.futures and given:
            context.note(f"the errors are those of the fit, before {', '.join(given)} took the place of its own")
        values |= given
        values = dict.fromkeys(["drift"] if self.risk_neutral else ["premium", "neutral_drift"], 0.0) | values
        for name in (name for name in names if name not in values):
            raise StudyError("give this, or futures to fit it to.", setting=name)
        model, per_year = TwoFactor(*(values[name] for name in names[2:])), self.step.per_year
        start, short, long = (
            (self.first_period - 1) / per_year,
            values["initial_short"],
            np.log(values["initial_level"]),
        )
        initial = np.array([np.exp(model.season(start) + short + long), short, long])
        own = [self.called, f"{self.called} short", f"{self.called} long"]
        return _Price(own, initial, model, start, 1 / per_year, self.risk_neutral), unit, self._stored(values) | fit

    def _fit(self, unit: str, context: Context) -> tuple[dict[str, float], Results]:
        table = pd.concat([context.series[name].to(unit).to_pandas() for name in self.futures], axis=1, sort=True)
        table = table.dropna(how="all")
        if (table <= 0).any(axis=None):
            raise StudyError("every price must be above zero.", setting="futures")
        dates, months = pd.DatetimeIndex(table.index), np.array(self.maturities)
        times = np.asarray((dates - dates[0]) / pd.Timedelta(days=365.25)) + (dates[0].day_of_year - 1) / 365.25
        futures = Futures(times, months / 12, np.log(table.to_numpy()))
        is_early = np.asarray(dates.year <= (self.last_year or dates.year.max()))
        is_short = months <= (np.inf if self.longest_fitted is None else self.longest_fitted)
        if is_early.sum() < _LEAST_DATES or len(set(months[is_short])) < 2:
            raise StudyError(f"the fit needs {_LEAST_DATES} dates and two maturities.", setting="futures")
        context.note("dates fitted", int(is_early.sum()))
        context.note("dates held out", int((~is_early).sum()))
        context.progress("fitting to futures")
        model, errors, likelihood, converged = fit_futures(futures.only(is_early, is_short), seasonal=self.fit_season)
        if not converged:
            context.warn("the search for the likeliest parameters did not converge")
        factors = kalman_filter(futures.only(slice(None), is_short), model, errors).filter().filtered_state.T
        misses = np.exp(futures.predicted(model, factors)) - np.exp(futures.logs)
        state = {"initial_short": float(factors[-1, 0]), "initial_level": float(np.exp(factors[-1, 1]))}
        fit = Results({"log_likelihood": Metric(likelihood, "", "Of the fitted dates and maturities")})
        return asdict(model) | state, fit | _errors(misses, is_early, is_short, months, unit)


def _errors(misses: Floats, is_early: np.ndarray, is_short: np.ndarray, months: Floats, unit: str) -> Results:
    """Each date's factors are filtered from the fitted maturities up to that date."""
    dates = {name: own for name, own in (("fitted", is_early), ("held_out_dates", ~is_early)) if own.any()}
    parts = {name: misses[own][:, is_short] for name, own in dates.items()}
    parts |= {"held_out_maturities": misses[is_early][:, ~is_short], "held_out_both": misses[~is_early][:, ~is_short]}
    metrics = {
        f"{name}_rmse": Metric(float(np.sqrt(np.nanmean(part**2))), unit, "Of the futures' prices", headline=True)
        for name, part in parts.items()
        if not np.isnan(part).all()
    }
    columns = {f"{name}_rmse": np.sqrt(pd.DataFrame(misses[own] ** 2).mean()).tolist() for name, own in dates.items()}
    sample = ["fitted" if each else "held out" for each in is_short]
    table = Table({"months": months.tolist(), "maturity": sample, **columns}, dict.fromkeys(columns, unit))
    return Results(metrics, {"by_maturity": table})


@dataclass(eq=False)
class _Price(Evolution):
    names: list[str]
    initial: Floats
    model: TwoFactor
    start: float
    years_a_stage: float
    neutral: bool
    shocks = 2

    def __post_init__(self) -> None:
        sizes, vectors = np.linalg.eigh(self.model.covariance(self.years_a_stage))
        self._root = vectors * np.sqrt(np.maximum(sizes, 0)) @ vectors.T
        self._kept, *moves = self.model.moves(self.years_a_stage, neutral=self.neutral)
        self._moves = np.array(moves)

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        factors = values[..., 1:] * np.append(self._kept, 1) + (self._moves + shocks @ self._root)
        season = self.model.season(self.start + (stage + 1) * self.years_a_stage)
        return np.concatenate([np.exp(season + factors.sum(axis=-1, keepdims=True)), factors], axis=-1)

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        years = ahead * self.years_a_stage
        kept, pull, drift = self.model.moves(years, neutral=self.neutral)
        if which:
            return kept * values[..., 1] + pull if which == 1 else values[..., 2] + drift
        season = self.model.season(self.start + stage * self.years_a_stage + years)
        growth = season + self.model.log_growth(years, neutral=self.neutral)
        return np.asarray(np.exp(kept * values[..., 1] + values[..., 2] + growth))
