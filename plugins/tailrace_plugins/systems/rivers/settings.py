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
    nodes: Parts[Node] = setting(description="By name: demand, and fixed output")
    lakes: Parts[Lake] = setting({}, description="By name: capacity, initial, and contingent storage")
    stations: Parts[Station] = setting({}, description="Hydro stations by name, each with its spillway")
    arcs: Parts[Arc] = setting({}, description="Rivers and canals by name")
    inflows: dict[str, str] = setting({}, description="By place, its input. By default, any of its own name")
    thermal: Parts[Thermal] = setting({}, description="Thermal stations by name")
    fuels: Parts[Fuel] = setting({}, description="By name: price, and emissions")
    carbon_price: Amounts = setting(0.0, description="Of a tonne of CO2")
    stocks: Parts[Stock] = setting({}, description="Stocks of fuel by name")
    lines: Parts[Line] = setting({}, description="By name")
    shedding: Parts[Tier] = setting({}, description="Tiers of lost load by name")
    outages: dict[str, Amounts] = setting({}, description="By station or line, the capacity that it lacks", unit="MW")
    blocks: list[str] = setting(["all"], description="The names of a stage's load blocks", min_length=1)
    hours: Amounts | None = setting(None, description="Of each block. By default, equal shares of the step", unit="h")
    by: Literal["period", "stage"] = setting(
        "period", description="Whether a list has an entry for each period of the year, or for each stage"
    )
    under_price: float = setting(
        500.0, description="The fine for flow under a minimum, per MWh that the best lake's water would yield", ge=0
    )
    over_price: float = setting(50.0, description="The same, over a maximum or a spillway's limit", ge=0)
    end_value: Points = setting(
        [], description="[GWh stored, the value per MWh of the slice that ends there]. The end pays for what it lacks"
    )
    discount: float = setting(1.0, description="What each stage counts for, against the one before", gt=0, le=1)
    cost_unit: str = setting("$", description="What costs are counted in")

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if len(set(self.blocks)) < len(self.blocks):
            raise ValueError("a block is named twice.")
        if (np.diff(slices(self.end_value, "the energies of end_value")[1], append=0) > 0).any():
            raise ValueError("the values of end_value may not rise with storage, or be negative.")
        return self
