"""The Schwartz-Smith two-factor price as an input model."""

from dataclasses import asdict, dataclass, fields
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from tailrace import Context, Evolution, Floats, Integers, Metric, Results, SeriesName, StudyError, Table, setting
from tailrace_plugins.inputs.evolving import EvolvingInput, require_parameters
from tailrace_plugins.inputs.futures import Futures, fit_futures, kalman_filter
from tailrace_plugins.inputs.gaussian import covariance_root
from tailrace_plugins.inputs.two_factor import TwoFactor

_MIN_DATES = 20


class SchwartzSmith(EvolvingInput):
    """The Schwartz-Smith two-factor commodity price, with a seasonal term.

    ln(price) = seasonal term + chi + xi. The short-term factor chi reverts to zero, and the long-term factor xi is a
    Brownian motion with drift. The factors are inputs too, named like "price short" and "price long".

    The time unit of the parameters is a year. Those that are not given are fitted to futures prices by maximum
    likelihood, with a Kalman filter. The initial factors are then the filtered ones at the last date.
    """

    name = "schwartz-smith"

    called: str = setting("price", description="The name by which systems read this input", min_length=1)
    unit: str = setting("", description="The unit of the price. By default, that of the first futures series")
    risk_neutral: bool = setting(
        True, description="Whether paths follow the risk-neutral measure, rather than the real-world one"
    )
    initial_short: float | None = setting(
        None,
        description="The short-term factor at the first stage. By default the filtered value, or 0 with no futures",
    )
    initial_level: float | None = setting(
        None, description="The exponential of the long-term factor at the first stage", gt=0
    )
    reversion: float | None = setting(None, description="The short-term factor's rate of mean reversion: kappa", gt=0)
    short_volatility: float | None = setting(None, description="The short-term factor's volatility: sigma chi", ge=0)
    premium: float | None = setting(None, description="The short-term factor's risk premium: lambda chi")
    drift: float | None = setting(None, description="The long-term factor's real-world drift: mu")
    neutral_drift: float | None = setting(None, description="The long-term factor's risk-neutral drift: mu star")
    long_volatility: float | None = setting(None, description="The long-term factor's volatility: sigma xi", ge=0)
    correlation: float | None = setting(
        None, description="The correlation of the two factors' shocks: rho", ge=-1, le=1
    )
    cosine: float | None = setting(
        None,
        description="The seasonal coefficient of cos(2 pi t), for t in years from 1 January. By default fitted, or 0",
    )
    sine: float | None = setting(None, description="The seasonal coefficient of sin(2 pi t). By default fitted, or 0")
    futures: list[SeriesName] = setting(
        [], description="The series of futures prices to fit to, each of constant maturity"
    )
    maturities: list[Annotated[float, Field(ge=0)]] = setting(
        [], description="The time to maturity of each futures series", unit="months"
    )
    longest_fitted: float | None = setting(
        None,
        description="The longest maturity to fit on. Longer ones are held out, for out-of-sample errors",
        unit="months",
    )
    last_year: int | None = setting(None, description="The last year to fit on. Later dates are held out")
    fit_season: bool = setting(True, description="Whether to fit the seasonal coefficients")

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
        given = self._given(names)
        if self.futures and given:
            context.note(f"the reported errors use the fitted parameters, not the given {', '.join(given)}")
        values |= given
        values = dict.fromkeys(["drift"] if self.risk_neutral else ["premium", "neutral_drift"], 0.0) | values
        require_parameters(names, values, "futures")
        model, per_year = TwoFactor(*(values[name] for name in names[2:])), self.step.per_year
        start, short, long = (
            (self.first_period - 1) / per_year,
            values["initial_short"],
            np.log(values["initial_level"]),
        )
        initial = np.array([np.exp(model.season(start) + short + long), short, long])
        input_names = [self.called, f"{self.called} short", f"{self.called} long"]
        return (
            _Price(input_names, initial, model, start, 1 / per_year, self.risk_neutral),
            unit,
            self._as_metrics(values) | fit,
        )

    def _fit(self, unit: str, context: Context) -> tuple[dict[str, float], Results]:
        table = pd.concat([context.series[name].to(unit).to_pandas() for name in self.futures], axis=1, sort=True)
        table = table.dropna(how="all")
        if (table <= 0).any(axis=None):
            raise StudyError("every price must be above zero.", setting="futures")
        dates, months = pd.DatetimeIndex(table.index), np.array(self.maturities)
        times = np.asarray((dates - dates[0]) / pd.Timedelta(days=365.25)) + (dates[0].day_of_year - 1) / 365.25
        futures = Futures(times, months / 12, np.log(table.to_numpy()))
        is_fitted_date = np.asarray(dates.year <= (self.last_year or dates.year.max()))
        is_fitted_maturity = months <= (np.inf if self.longest_fitted is None else self.longest_fitted)
        if is_fitted_date.sum() < _MIN_DATES or len(set(months[is_fitted_maturity])) < 2:
            raise StudyError(f"the fit needs {_MIN_DATES} dates and two maturities.", setting="futures")
        context.note("dates fitted", int(is_fitted_date.sum()))
        context.note("dates held out", int((~is_fitted_date).sum()))
        context.progress("fitting to futures")
        model, errors, likelihood, converged = fit_futures(
            futures.only(is_fitted_date, is_fitted_maturity), seasonal=self.fit_season
        )
        if not converged:
            context.warn("the maximum-likelihood fit did not converge")
        factors = kalman_filter(futures.only(slice(None), is_fitted_maturity), model, errors).filter().filtered_state.T
        residuals = np.exp(futures.predicted(model, factors)) - np.exp(futures.logs)
        state = {"initial_short": float(factors[-1, 0]), "initial_level": float(np.exp(factors[-1, 1]))}
        fit = Results(
            {"log_likelihood": Metric(likelihood, "", "The log-likelihood of the fitted dates and maturities")}
        )
        return asdict(model) | state, fit | _errors(residuals, is_fitted_date, is_fitted_maturity, months, unit)


def _errors(
    residuals: Floats, is_fitted_date: np.ndarray, is_fitted_maturity: np.ndarray, months: Floats, unit: str
) -> Results:
    """In-sample and out-of-sample RMSE, from the pricing `residuals` [date, contract].

    Each date's factors are filtered from the fitted maturities up to and including that date.
    """
    dates = {
        name: mask for name, mask in (("fitted", is_fitted_date), ("held_out_dates", ~is_fitted_date)) if mask.any()
    }
    parts = {name: residuals[mask][:, is_fitted_maturity] for name, mask in dates.items()}
    parts |= {
        "held_out_maturities": residuals[is_fitted_date][:, ~is_fitted_maturity],
        "held_out_both": residuals[~is_fitted_date][:, ~is_fitted_maturity],
    }
    metrics = {
        f"{name}_rmse": Metric(
            float(np.sqrt(np.nanmean(part**2))), unit, "The root-mean-square error in futures prices", headline=True
        )
        for name, part in parts.items()
        if not np.isnan(part).all()
    }
    columns = {
        f"{name}_rmse": np.sqrt(pd.DataFrame(residuals[mask] ** 2).mean()).tolist() for name, mask in dates.items()
    }
    sample = ["fitted" if each else "held out" for each in is_fitted_maturity]
    table = Table({"months": months.tolist(), "maturity": sample, **columns}, dict.fromkeys(columns, unit))
    return Results(metrics, {"by_maturity": table})


@dataclass(eq=False)
class _Price(Evolution):
    names: list[str]
    initial: Floats
    model: TwoFactor
    start: float
    stage_years: float
    neutral: bool
    shocks = 2

    def __post_init__(self) -> None:
        self._root = covariance_root(self.model.covariance(self.stage_years))
        self._decay, *drifts = self.model.moves(self.stage_years, neutral=self.neutral)
        self._drifts = np.array(drifts)

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        factors = values[..., 1:] * np.append(self._decay, 1) + (self._drifts + shocks @ self._root)
        season = self.model.season(self.start + (stage + 1) * self.stage_years)
        return np.concatenate([np.exp(season + factors.sum(axis=-1, keepdims=True)), factors], axis=-1)

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        years = ahead * self.stage_years
        decay, short_drift, drift = self.model.moves(years, neutral=self.neutral)
        if which:
            return decay * values[..., 1] + short_drift if which == 1 else values[..., 2] + drift
        season = self.model.season(self.start + stage * self.stage_years + years)
        growth = season + self.model.log_growth(years, neutral=self.neutral)
        return np.asarray(np.exp(decay * values[..., 1] + values[..., 2] + growth))
