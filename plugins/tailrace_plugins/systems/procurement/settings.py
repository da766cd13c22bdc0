"""The buyer, its contracts and the generator, as a study states them."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tailrace import Floats, Integers, Settings, setting


class Generator(Settings):
    """A wind farm, which asks for the price that repays it."""

    investment: float = setting(1.7e6, description="Its cost for each MW, in the first year", ge=0)
    learning: float = setting(0.01, description="The share by which that falls each year", lt=1)
    full_load_hours: float = setting(3066.0, description="Its output for each MW", unit="h/year", gt=0)
    lifetime: int = setting(30, description="How long it runs", unit="years", ge=1)
    discount: float = setting(0.94, description="What each year counts for to its owner: r", gt=0, le=1)
    tax_credit: float = setting(23.0, description="What it is granted for each MWh", ge=0)
    credit_years: int = setting(10, description="How long that is paid for", unit="years", ge=0)
    credit_ends: int = setting(5, description="The first year, from 0, whose projects get none", ge=0)
    premium: float = setting(0.1, description="Its markup on a short contract. It falls to 0 at its lifetime", ge=0)
    premium_years: int = setting(5, description="The length of the contract that has that markup", unit="years", ge=1)

    def break_even(self, year: Integers) -> Floats:
        """The strike price over its whole life, for a project that starts in a year: equation 2.7."""
        life, credited = (
            (self.discount ** np.arange(1, years + 1)).sum() for years in (self.lifetime, self.credit_years)
        )
        investment = self.investment * (1 - self.learning) ** year / self.full_load_hours
        return np.asarray((investment - credited * self.tax_credit * (year < self.credit_ends)) / life)

    def markup(self, lengths: Integers) -> Floats:
        shortfall = np.maximum(self.lifetime - lengths, 0)
        return np.asarray(1 + self.premium * shortfall / max(self.lifetime - self.premium_years, 1))


class ProcurementSettings(Settings):
    contracts: Literal["physical", "synthetic"] = setting("physical", description="The kind of contract")
    lengths: list[Annotated[int, Field(ge=1, le=100)]] = setting(
        [5, 10, 15, 20, 25], description="Of the contracts on offer", unit="years", min_length=1
    )
    least_size: float = setting(61_320.0, description="Of a contract. By default, 20 MW of wind", unit="MWh/year", ge=0)
    most_size: float = setting(3_066_000.0, description="Of a contract", unit="MWh/year", gt=0)
    always_available: bool = setting(False, description="Whether every contract is always on offer")
    contracted: list[Annotated[float, Field(ge=0)]] = setting(
        [], description="What earlier contracts deliver, year by year from the first", unit="MWh"
    )
    target: float = setting(0.9, description="The share of demand that must be renewable", ge=0, le=1)
    reach_years: int = setting(5, description="The years before the target applies", ge=0)
    reference_demand: float | None = setting(
        None, description="Makes the target a share of this, and not of each year's own demand", unit="MWh/year", ge=0
    )
    discount: float = setting(0.97, description="What each year counts for, against the one before", gt=0, le=1)
    generator: Generator = setting({}, description="The project whose costs set the strike price")
    strike: float | None = setting(None, description="A fixed strike price, in place of the generator's", ge=0)
    interval: float = setting(0.0, description="How far a fixed strike follows the spot price, either way", ge=0)
    cost_unit: str = setting("USD", description="What costs are counted in")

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
