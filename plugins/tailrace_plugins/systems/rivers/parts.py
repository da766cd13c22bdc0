"""The parts of a river system, as a study states them.

An `Amounts` is a number, a list by period, a list by block, a matrix [period, block], or a table of one of those.
"""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tailrace import Settings, setting
from tailrace_plugins.tables.amounts import Amounts

SEA = "sea"

Points = list[Annotated[list[float], Field(min_length=2, max_length=2)]]


def slices(points: Points, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The widths between some points' first entries, from zero, and their second entries."""
    ends, values = np.array(points, np.float64).reshape(-1, 2).T
    if not (np.diff(ends, prepend=0) > 0).all():
        raise ValueError(f"{what} must rise from above zero, and {ends.tolist()} do not.")
    return np.diff(ends, prepend=0), values


class Contingent(Settings):
    depth: Amounts = setting(description="How much more it lets the lake go below zero", unit="Mm3")
    penalty: Amounts = setting(description="Paid at each stage that ends with it in use", unit="per Mm3")


class Lake(Settings):
    capacity: Amounts = setting(description="The most that it holds at a stage's end", unit="Mm3")
    initial: float = setting(description="What it holds at first", unit="Mm3")
    contingent: list[Contingent] = setting([], description="Tranches of storage below zero, from the top down")


class Link(Settings):
    origin: str = setting(alias="from", description="A lake, or a junction, which is any other place")
    to: str = setting(description=f"Another place, or {SEA!r}")
    travel_hours: float = setting(0.0, description="How long the water takes", unit="h", ge=0, le=8760)
    initial_flow: float = setting(0.0, description="The flow before the first stage, on its way", unit="m3/s", ge=0)


class Arc(Link):
    minimum: Amounts = setting(0.0, description="A soft limit on its flow", unit="m3/s")
    maximum: Amounts | None = setting(None, description="Another", unit="m3/s")
    under_fine: float | None = setting(
        None, description="For 1 m3/s too little for an hour. By default, the system's", ge=0
    )
    over_fine: float | None = setting(None, description="The same, for too much", ge=0)


class Station(Link):
    node: str = setting(description="The node that it feeds")
    capacity: Amounts = setting(description="Its most output", unit="MW")
    specific_power: float | None = setting(None, description="MW for each m3/s", gt=0)
    curve: Points = setting([], description="In place of that: points [m3/s, MW] of a concave curve from zero")
    cost: float = setting(0.0, description="Of its output", unit="per MWh")
    spillway: float | None = setting(None, description="A soft limit on its spill. By default, none", unit="m3/s", ge=0)
    over_fine: float | None = setting(None, description="For 1 m3/s more for an hour. By default, the system's", ge=0)

    @model_validator(mode="after")
    def _is_concave(self) -> Self:
        if (self.specific_power is None) == (not self.curve):
            raise ValueError("give either specific_power or curve.")
        slopes = self.segments[1]
        if slopes.min() <= 0 or (np.diff(slopes) > 1e-9 * slopes[0]).any():
            raise ValueError(f"the curve must rise and be concave, and its slopes are {slopes.round(6).tolist()}.")
        return self

    @property
    def segments(self) -> tuple[np.ndarray, np.ndarray]:
        """The MW of each, and its MW for each m3/s."""
        if self.specific_power:
            return np.full(1, np.inf), np.full(1, self.specific_power)
        flows, powers = slices(self.curve, "the curve's flows")
        return np.diff(powers, prepend=0), np.diff(powers, prepend=0) / flows


class Node(Settings):
    demand: Amounts = setting(0.0, description="The mean load", unit="MW")
    fixed: Amounts = setting(0.0, description="Output that is not dispatched, such as wind. Surplus is free", unit="MW")


class Thermal(Settings):
    node: str = setting(description="The node that it feeds")
    capacity: Amounts = setting(description="Its most output", unit="MW")
    cost: float = setting(0.0, description="Besides fuel and carbon", unit="per MWh")
    fuel: str | None = setting(None, description="What it burns")
    heat_rate: float | None = setting(None, description="How much of that", unit="GJ/MWh", ge=0)
    stock: str | None = setting(None, description="The stock that limits its fuel")

    @model_validator(mode="after")
    def _burns_something(self) -> Self:
        if bool(self.fuel or self.stock) != (self.heat_rate is not None):
            raise ValueError("a heat_rate goes with a fuel or a stock.")
        return self


class Fuel(Settings):
    price: Amounts = setting(description="Paid as it is burnt", unit="per GJ")
    emissions: float = setting(0.0, description="Tonnes of CO2 for each GJ", ge=0)


class Stock(Settings):
    initial: float = setting(description="What it holds at first", unit="TJ", ge=0)
    capacity: float = setting(description="The most that it holds. What does not fit is lost", unit="TJ", ge=0)
    deliveries: Amounts = setting(0.0, description="At each stage", unit="TJ")


class Line(Settings):
    origin: str = setting(alias="from", description="A node")
    to: str = setting(description="Another. With no line back, this one also goes the other way")
    capacity: Amounts = setting(description="The most that it carries", unit="MW")
    loss: float = setting(0.0, description="The share that is lost, half at each end", ge=0, lt=1)
    losses: Points = setting([], description="In place of that: [MW at a tranche's end, its marginal loss], rising")

    @model_validator(mode="after")
    def _is_convex(self) -> Self:
        fractions = self.tranches[1]
        if (self.loss and self.losses) or (np.diff(fractions, prepend=0) < 0).any() or fractions.max() >= 1:
            raise ValueError("give loss or losses, which are shares from 0 to 1 that do not fall.")
        return self

    @property
    def tranches(self) -> tuple[np.ndarray, np.ndarray]:
        """The MW of each, and its marginal loss."""
        return slices(self.losses or [[np.inf, self.loss]], "the tranches' ends")


class Tier(Settings):
    price: float = setting(description="Of the load that is shed", unit="per MWh", ge=0)
    node: str | None = setting(None, description="By default, there is one at each")
    share: Amounts = setting(0.0, description="Its size, as a share of demand")
    size: Amounts = setting(0.0, description="Or in MW. The two add up", unit="MW")
