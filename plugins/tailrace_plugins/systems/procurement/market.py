"""The prices of power purchase agreements, and two baseline rules (Mohseni Taheri, sections 2.3.1 and 2.5.2)."""

import numpy as np

from tailrace import Floats, Integers, StagedProcess, StudyError
from tailrace_plugins.systems.prices import require_per_mwh
from tailrace_plugins.systems.procurement.settings import ProcurementSettings


class Market:
    """Derives the inputs that price a contract of 1 MWh a year, signed at the current stage.

    For each length, "value" is the expected present value of its power at spot prices, "payment" is the present value
    of its strike payments, and "open" is whether it is on offer. "bill" is the cost of all demand at the spot price,
    and "interval strike" is the spot price clipped to the interval around the strike.
    """

    def __init__(self, system: ProcurementSettings, process: StagedProcess) -> None:
        if process.step and process.step.per_year != 1:
            raise StudyError(f"a stage of procurement is a year, and the input's is one {process.step}.")
        if process.unit_of("demand") not in ("", "MWh", "MWh/year"):
            raise StudyError(f"demand must be in MWh, not {process.unit_of('demand')}.")
        require_per_mwh(process, system.cost_unit, "price", "certificate")
        if process.order is None or not np.isin(process.going_on.round(9), (0, 1)).all():
            raise StudyError("contracts are priced to the horizon, so the policy graph cannot cycle or end early.")
        self._system, self._process, self._lengths = system, process, np.array(system.lengths)
        self._price, self._demand, _ = map(process.column, ("price", "demand", "certificate"))
        self._offers = [] if system.always_available else [process.column(f"available {m}") for m in system.lengths]
        self._year, self.last_year = np.array([node.stage for node in process.nodes]), process.last_stage
        self._ahead = np.arange(1, self._lengths.max() + 1)
        self.contracted = np.pad(system.contracted, (0, self.last_year + len(self._ahead) + 1))

        # Only years within the horizon count, or a contract that it cuts short would earn an expected profit.
        years = np.arange(self.last_year + 1)[:, None]
        self._weights = system.discount**self._ahead * (years + self._ahead <= self.last_year)
        strike = system.generator.break_even(years) * system.generator.markup(self._lengths)
        fixed = (strike if system.strike is None else system.strike) * (not system.interval)
        self._strike_payments = fixed * self._weights.cumsum(axis=1)[:, self._lengths - 1]
        kinds = ("value", "payment", *["open"] * bool(self._offers))
        self.names = [*(f"{kind} {years}" for kind in kinds for years in system.lengths), "bill", "interval strike"]

    def derive(self, nodes: Integers, noise: Floats) -> Floats:
        return self._terms(nodes, noise, self._expected("price", nodes, noise))

    def foresee(self, node: int, now: Floats, nodes: Integers, noise: Floats) -> Floats:
        """The derived inputs of later `nodes`, with contracts valued at the price forecast from the current `node`.

        Valuing them from a later year's mean price would overprice them, and bias the plan towards signing now.
        """
        ahead = (self._year[nodes] - self._year[node])[:, None] + self._ahead
        return self._terms(nodes, noise, self._process.mean("price", np.array(node), now[:, None, None], ahead))

    def _terms(self, nodes: Integers, noise: Floats, expected: Floats) -> Floats:
        """The derived inputs [..., name], given the `expected` prices [..., year ahead]."""
        system, year, price = self._system, self._year[nodes], noise[..., self._price, None]
        value = (expected * self._weights[year]) @ (self._ahead[:, None] <= self._lengths).astype(np.float64)
        # The generator's strike has a floor at the expected spot value of its power: equation 2.8.
        payment = np.maximum(self._strike_payments[year], value if system.strike is None else 0 * value)
        collar = self._interval_strike(price)
        # A forecast of availability is a probability rather than 0 or 1, so it is rounded.
        is_open = noise[..., self._offers] > 0.5
        return np.concatenate([value, payment, is_open, price * noise[..., self._demand, None], collar], axis=-1)

    def spot(self, node: int, states: Floats, noise: Floats) -> dict[str, Floats]:
        """The rule that signs no contracts."""
        lengths = self._system.lengths if self._year[node] < self.last_year else []
        return {f"sign for {years}": np.zeros(len(states)) for years in lengths}

    def block(self, years: int, node: int, states: Floats, noise: Floats) -> dict[str, Floats]:
        """The rule that signs for `years` years, if on offer, when the target applies next year and no delivery is due.

        The size minimises the cost under the mean forecast.
        """
        system, year, length_index = self._system, int(self._year[node]), self._system.lengths.index(years)
        if not system.reach_years - 1 <= year < self.last_year:
            return self.spot(node, states, noise)
        price, certificate, demand = (
            self._expected(name, np.array([node]), noise[:, : self._process.width])[:, None, :years]
            for name in ("price", "certificate", "demand")
        )
        contracted = self.contracted[year + 1 :][:years]
        basis = demand if system.reference_demand is None else np.full_like(demand, system.reference_demand)
        net_demand, net_target = demand - contracted, system.target * basis - contracted
        # The cost is piecewise linear, so its minimum is at a breakpoint or a bound.
        breakpoints = np.clip(
            np.concatenate([net_demand, net_target, 0 * net_demand[..., :1] + np.inf], axis=2),
            system.least_size,
            system.most_size,
        )
        sizes = np.sort(np.pad(breakpoints, ((0, 0), (0, 0), (1, 0))))[:, 0, :, None]
        short = np.maximum(net_demand - sizes, 0 if system.contracts == "physical" else -np.inf)
        paid = self._interval_strike(price) * bool(system.interval)
        yearly = price * short + certificate * np.maximum(net_target - sizes, 0) + paid * sizes
        payment = noise[:, self._process.width + len(self._lengths) + length_index, None] * (1 + 1e-9)
        best = (payment * sizes[..., 0] + yearly @ self._weights[year, :years]).argmin(axis=1)
        is_due = states[:, 1] > 1e-6 * system.most_size if states.shape[1] > 1 else False
        is_open = noise[:, self._offers[length_index]] > 0.5 if self._offers else True
        size = np.where(is_open & ~np.asarray(is_due), sizes[np.arange(len(best)), best, 0], 0.0)
        return self.spot(node, states, noise) | {f"sign for {years}": size}

    def _interval_strike(self, price: Floats) -> Floats:
        strike, interval = self._system.strike or 0, self._system.interval
        return np.clip(price, strike - interval, strike + interval)

    def _expected(self, name: str, nodes: Integers, noise: Floats) -> Floats:
        """The conditional mean of an input in each later year: [..., year ahead]."""
        return self._process.mean(name, nodes[..., None], noise[..., None, :], self._ahead)
