"""A river system's settings."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from tailrace import Settings, setting
from tailrace_plugins.systems.rivers.parts import (
    Arc,
    Fuel,
    Lake,
    Line,
    Node,
    Points,
    Station,
    Stock,
    Thermal,
    Tier,
    slices,
)
from tailrace_plugins.tables.amounts import Amounts
from tailrace_plugins.tables.records import Parts


class RiverSettings(Settings):
    nodes: Parts[Node] = setting(description="Grid nodes by name, with their demand and non-dispatchable output")
    lakes: Parts[Lake] = setting(
        {}, description="Reservoirs by name, with their capacity, initial storage and contingent storage"
    )
    stations: Parts[Station] = setting({}, description="Hydro stations by name, each with its spillway")
    arcs: Parts[Arc] = setting({}, description="Rivers and canals by name")
    inflows: dict[str, str] = setting(
        {},
        description="The input that gives the inflow at each lake or junction. By default, an input of the same name",
    )
    thermal: Parts[Thermal] = setting({}, description="Thermal stations by name")
    fuels: Parts[Fuel] = setting({}, description="Fuels by name, with their price and emission factor")
    carbon_price: Amounts = setting(0.0, description="Price per tonne of CO2")
    stocks: Parts[Stock] = setting({}, description="Fuel stocks by name. Each is a state variable")
    lines: Parts[Line] = setting({}, description="Transmission lines by name")
    shedding: Parts[Tier] = setting({}, description="Load-shedding tiers by name")
    outages: dict[str, Amounts] = setting(
        {}, description="Capacity on outage, by the name of a station or line", unit="MW"
    )
    blocks: list[str] = setting(["all"], description="The names of a stage's load blocks", min_length=1)
    hours: Amounts | None = setting(
        None, description="Duration of each load block. By default, the blocks share the stage equally", unit="h"
    )
    by: Literal["period", "stage"] = setting(
        "period", description="Whether time-varying amounts are indexed by period of the year or by stage"
    )
    under_price: float = setting(
        500.0,
        description="Penalty for flow below a minimum, per MWh that the water would yield from the highest-yield lake",
        ge=0,
    )
    over_price: float = setting(
        50.0, description="Penalty for flow above a maximum or a spillway's limit, per MWh as for under_price", ge=0
    )
    end_value: Points = setting(
        [],
        description="Terminal water value: points [GWh stored, marginal value per MWh up to there]. The last stage is"
        " charged the value of any shortfall from the last point",
    )
    discount: float = setting(1.0, description="Discount factor per stage", gt=0, le=1)
    cost_unit: str = setting("$", description="The unit of costs")

    @model_validator(mode="after")
    def _blocks_and_end_value_are_valid(self) -> Self:
        if len(set(self.blocks)) < len(self.blocks):
            raise ValueError("a block is named twice.")
        if (np.diff(slices(self.end_value, "the energies of end_value")[1], append=0) > 0).any():
            raise ValueError("the marginal values of end_value must be non-negative and non-increasing.")
        return self
