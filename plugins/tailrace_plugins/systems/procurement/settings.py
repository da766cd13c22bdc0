"""The settings of the buyer, its contracts and the generator."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tailrace import Floats, Integers, Settings, setting


class Generator(Settings):
    """A wind farm, whose break-even price sets the strike price of its contracts."""

    investment: float = setting(1.7e6, description="The capital cost per MW, in the first year", ge=0)
    learning: float = setting(0.01, description="The fraction by which the capital cost falls each year", lt=1)
    full_load_hours: float = setting(3066.0, description="The annual output per MW of capacity", unit="h/year", gt=0)
    lifetime: int = setting(30, description="The project's lifetime", unit="years", ge=1)
    discount: float = setting(0.94, description="The owner's annual discount factor (r in Mohseni Taheri)", gt=0, le=1)
    tax_credit: float = setting(23.0, description="The production tax credit per MWh", ge=0)
    credit_years: int = setting(10, description="How long a project receives the tax credit", unit="years", ge=0)
    credit_ends: int = setting(
        5, description="The first year, counted from 0, in which new projects get no tax credit", ge=0
    )
    premium: float = setting(
        0.1,
        description="The markup on the strike of a contract of premium_years. It falls linearly with length, to 0 at "
        "the project's lifetime",
        ge=0,
    )
    premium_years: int = setting(
        5, description="The contract length at which the markup equals premium", unit="years", ge=1
    )

    def break_even(self, year: Integers) -> Floats:
        """The lifetime strike price at which a project that starts in `year` has zero NPV: equation 2.7."""
        life_annuity, credit_annuity = (
            (self.discount ** np.arange(1, years + 1)).sum() for years in (self.lifetime, self.credit_years)
        )
        investment = self.investment * (1 - self.learning) ** year / self.full_load_hours
        return np.asarray((investment - credit_annuity * self.tax_credit * (year < self.credit_ends)) / life_annuity)

    def markup(self, lengths: Integers) -> Floats:
        """The factor on the break-even price for contracts of these `lengths`, in years."""
        shortfall = np.maximum(self.lifetime - lengths, 0)
        return np.asarray(1 + self.premium * shortfall / max(self.lifetime - self.premium_years, 1))


class ProcurementSettings(Settings):
    contracts: Literal["physical", "synthetic"] = setting(
        "physical", description="The kind of power purchase agreement (PPA): physical delivery, or synthetic (virtual)"
    )
    lengths: list[Annotated[int, Field(ge=1, le=100)]] = setting(
        [5, 10, 15, 20, 25], description="The lengths of the contracts on offer", unit="years", min_length=1
    )
    least_size: float = setting(
        61_320.0,
        description="The minimum size of a contract, if one is signed. By default, the output of 20 MW of wind",
        unit="MWh/year",
        ge=0,
    )
    most_size: float = setting(3_066_000.0, description="The maximum size of a contract", unit="MWh/year", gt=0)
    always_available: bool = setting(
        False, description='Whether every length is always on offer, so that no "available" inputs are needed'
    )
    contracted: list[Annotated[float, Field(ge=0)]] = setting(
        [], description="The energy that existing contracts deliver in each year, from the first", unit="MWh"
    )
    target: float = setting(0.9, description="The share of demand that must be renewable", ge=0, le=1)
    reach_years: int = setting(5, description="The number of years before the target applies", ge=0)
    reference_demand: float | None = setting(
        None,
        description="A fixed demand that the target is a share of. By default, each year's actual demand",
        unit="MWh/year",
        ge=0,
    )
    discount: float = setting(0.97, description="The buyer's annual discount factor", gt=0, le=1)
    generator: Generator = setting({}, description="The project whose costs set the strike price")
    strike: float | None = setting(None, description="A fixed strike price per MWh, in place of the generator's", ge=0)
    interval: float = setting(
        0.0,
        description="The half-width of a collar around strike, within which the price paid follows the spot price",
        ge=0,
    )
    cost_unit: str = setting("USD", description="The currency of prices and costs")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.lengths)) < len(self.lengths):
            raise ValueError("a length is listed twice.")
        if self.least_size > self.most_size:
            raise ValueError("least_size is above most_size.")
        if self.interval and self.strike is None:
            raise ValueError("an interval lies around a fixed strike, so give strike too.")
        if len(self.contracted) > max(self.lengths) + 1:
            raise ValueError(f"contracted can cover at most {max(self.lengths) + 1} years.")
        return self
