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
    """The segment widths and values of a step function, from points [segment end, value] that start after zero.

    `what` names the ends in the error message.
    """
    ends, values = np.array(points, np.float64).reshape(-1, 2).T
    if not (np.diff(ends, prepend=0) > 0).all():
        raise ValueError(f"{what} must be positive and increasing, but are {ends.tolist()}.")
    return np.diff(ends, prepend=0), values


class Contingent(Settings):
    depth: Amounts = setting(description="The volume of this tranche of storage below zero", unit="Mm3")
    penalty: Amounts = setting(description="Penalty on the volume in use at the end of each stage", unit="per Mm3")


class Lake(Settings):
    capacity: Amounts = setting(description="Maximum storage at the end of a stage", unit="Mm3")
    initial: float = setting(description="Initial storage", unit="Mm3")
    contingent: list[Contingent] = setting(
        [], description="Tranches of contingent storage below zero, shallowest first"
    )


class Link(Settings):
    origin: str = setting(
        alias="from", description="The upstream place: a lake, or else a junction, which has no storage"
    )
    to: str = setting(description=f"The downstream place: a lake, a junction or {SEA!r}")
    travel_hours: float = setting(0.0, description="Travel time of the water", unit="h", ge=0, le=8760)
    initial_flow: float = setting(
        0.0, description="The flow before the first stage, which sets the water initially in transit", unit="m3/s", ge=0
    )


class Arc(Link):
    minimum: Amounts = setting(0.0, description="Minimum flow, a soft constraint", unit="m3/s")
    maximum: Amounts | None = setting(
        None, description="Maximum flow, a soft constraint. By default, unlimited", unit="m3/s"
    )
    under_fine: float | None = setting(
        None, description="Penalty per m3/s below the minimum, per hour. By default, derived from under_price", ge=0
    )
    over_fine: float | None = setting(
        None, description="Penalty per m3/s above the maximum, per hour. By default, derived from over_price", ge=0
    )


class Station(Link):
    node: str = setting(description="The grid node that the station supplies")
    capacity: Amounts = setting(description="Maximum output", unit="MW")
    specific_power: float | None = setting(None, description="Output in MW per m3/s of turbine flow", gt=0)
    curve: Points = setting(
        [], description="In place of specific_power: points [m3/s, MW] of a concave generation curve from the origin"
    )
    cost: float = setting(0.0, description="Variable operating cost", unit="per MWh")
    spillway: float | None = setting(
        None, description="Maximum spill, a soft constraint. By default, unlimited", unit="m3/s", ge=0
    )
    over_fine: float | None = setting(
        None,
        description="Penalty per m3/s above the spillway limit, per hour. By default, derived from over_price",
        ge=0,
    )

    @model_validator(mode="after")
    def _is_concave(self) -> Self:
        if (self.specific_power is None) == (not self.curve):
            raise ValueError("give either specific_power or curve.")
        slopes = self.segments[1]
        if slopes.min() <= 0 or (np.diff(slopes) > 1e-9 * slopes[0]).any():
            raise ValueError(
                f"the curve must be increasing and concave, but its slopes are {slopes.round(6).tolist()}."
            )
        return self

    @property
    def segments(self) -> tuple[np.ndarray, np.ndarray]:
        """The size in MW and the specific power in MW per m3/s of each segment of the generation curve."""
        if self.specific_power:
            return np.full(1, np.inf), np.full(1, self.specific_power)
        flows, powers = slices(self.curve, "the curve's flows")
        return np.diff(powers, prepend=0), np.diff(powers, prepend=0) / flows


class Node(Settings):
    demand: Amounts = setting(0.0, description="Mean load in each block", unit="MW")
    fixed: Amounts = setting(
        0.0, description="Non-dispatchable output, such as wind. Any surplus is spilt at no cost", unit="MW"
    )


class Thermal(Settings):
    node: str = setting(description="The grid node that the station supplies")
    capacity: Amounts = setting(description="Maximum output", unit="MW")
    cost: float = setting(0.0, description="Variable operating cost, excluding fuel and carbon", unit="per MWh")
    fuel: str | None = setting(None, description="The name of its fuel, among fuels")
    heat_rate: float | None = setting(None, description="Fuel burnt per unit of output", unit="GJ/MWh", ge=0)
    stock: str | None = setting(None, description="The name of the fuel stock that it draws on, among stocks")

    @model_validator(mode="after")
    def _heat_rate_matches_fuel(self) -> Self:
        if bool(self.fuel or self.stock) != (self.heat_rate is not None):
            raise ValueError("a fuel or a stock needs a heat_rate, and a heat_rate needs a fuel or a stock.")
        return self


class Fuel(Settings):
    price: Amounts = setting(description="Fuel price, paid when the fuel is burnt", unit="per GJ")
    emissions: float = setting(0.0, description="Emission factor, in tonnes of CO2 per GJ", ge=0)


class Stock(Settings):
    initial: float = setting(description="Initial fuel stock", unit="TJ", ge=0)
    capacity: float = setting(description="Maximum stock at the end of a stage. Any excess is lost", unit="TJ", ge=0)
    deliveries: Amounts = setting(0.0, description="Fuel delivered in each stage", unit="TJ")


class Line(Settings):
    origin: str = setting(alias="from", description="The sending node")
    to: str = setting(
        description="The receiving node. Unless a reverse line is given, this line carries power both ways"
    )
    capacity: Amounts = setting(description="Maximum flow", unit="MW")
    loss: float = setting(0.0, description="Losses as a fraction of the flow, charged half at each end", ge=0, lt=1)
    losses: Points = setting(
        [],
        description="In place of loss: points [MW at the end of a tranche, its marginal loss], non-decreasing in loss",
    )

    @model_validator(mode="after")
    def _is_convex(self) -> Self:
        fractions = self.tranches[1]
        if (self.loss and self.losses) or (np.diff(fractions, prepend=0) < 0).any() or fractions.max() >= 1:
            raise ValueError("give either loss or losses. Marginal losses must be non-decreasing, from 0 to below 1.")
        return self

    @property
    def tranches(self) -> tuple[np.ndarray, np.ndarray]:
        """The size in MW and the marginal loss of each loss tranche."""
        return slices(self.losses or [[np.inf, self.loss]], "the tranches' ends")


class Tier(Settings):
    price: float = setting(description="Cost of the load shed in this tier (value of lost load)", unit="per MWh", ge=0)
    node: str | None = setting(None, description="The node where the tier applies. By default, every node")
    share: Amounts = setting(0.0, description="The tier's size as a fraction of demand")
    size: Amounts = setting(0.0, description="The tier's size in MW, added to any share", unit="MW")
