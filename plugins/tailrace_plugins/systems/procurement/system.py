"""Meeting a renewable target with power purchase agreements and the spot market (Mohseni Taheri, chapter 2)."""

from functools import partial

import numpy as np

from tailrace import Context, DerivedProcess, Expression, Quantity, Stage, StagedLp, StagedProcess, System
from tailrace_plugins.systems.procurement.market import Market
from tailrace_plugins.systems.procurement.settings import ProcurementSettings

# Per MWh signed. With the strike at its floor many plans cost the same, and this favours small and late contracts.
_TIE_BREAK = 1e-3


class Procurement(ProcurementSettings, System[StagedProcess, StagedLp]):
    """A buyer of power that meets a renewable target with power purchase agreements (PPAs) or certificates.

    A stage is a year, and a contract delivers from the next year. A physical contract is take-or-pay, and a synthetic
    one is settled against the spot price. Costs are present values at the first stage, and a contract's fixed payments
    are counted when it is signed. The inputs are price, certificate, demand and, for each length, an availability such
    as "available 20".
    """

    name = "procurement"
    default_solver = "dual-reoptimisation"

    def build(self, process: StagedProcess, context: Context) -> StagedLp:
        market = Market(self, process)
        rules = {"spot": market.spot} | {f"block-{years}": partial(market.block, years) for years in self.lengths}
        beliefs = [f"value {years}" for years in self.lengths]
        inputs = DerivedProcess.of(process, market.names, market.derive, foresee=market.foresee, beliefs=beliefs)
        return StagedLp(inputs, partial(self._state, market), self._quantities(), self.cost_unit, rules=rules)

    def _state(self, market: Market, stage: Stage) -> None:
        year, discount_factor = stage.index, self.discount**stage.index
        price, demand = stage.input("price"), stage.input("demand")
        signed = {years: self._sign(stage, years, discount_factor) for years in self.lengths if year < market.last_year}
        # The deliveries due in each coming year. Contracts that predate the horizon are constants, and need no state.
        due = [stage.state(f"due in {ahead}", 0, lower=-np.inf) for ahead in range(max(self.lengths))]
        for ahead, state in enumerate(due):
            later = due[ahead + 1].before if ahead + 1 < len(due) else 0.0
            stage.require(state.after == Expression.total([later, *(signed[m] for m in signed if m > ahead)]))
        delivered = due[0].before + market.contracted[year]
        stage.penalty(-discount_factor * price * due[0].before)
        if self.interval:
            stage.cost(discount_factor * stage.input("interval strike") * due[0].before)

        if self.contracts == "physical":
            bought = stage.variable("spot power")
            stage.require(bought >= demand - delivered, "demand")
            power = price * bought
        else:
            power = stage.input("bill") - price * delivered
        certificates = stage.variable("certificates")
        if year >= self.reach_years:
            basis = demand if self.reference_demand is None else self.reference_demand
            stage.require(certificates >= self.target * basis - delivered, "target")
        costs = {
            "power_cost": discount_factor * power,
            "certificate_cost": discount_factor * stage.input("certificate") * certificates,
        }
        stage.cost(Expression.total(costs.values()))
        for name, amount in (costs | {"demand": demand, "delivered": delivered, "certificates": certificates}).items():
            stage.report(name, amount)
        for name in ("contract_cost", *(f"new_{years}_year_contracts" for years in self.lengths)):
            stage.report(name, 0.0)

    def _sign(self, stage: Stage, years: int, discount_factor: float) -> Expression:
        size = stage.variable(f"sign for {years}", self.least_size, self.most_size, or_zero=True)
        if not self.always_available:
            stage.require(size <= self.most_size * stage.input(f"open {years}"), f"offer of {years}")
        payment = discount_factor * stage.input(f"payment {years}") * size
        stage.cost(payment)
        # With the term on deliveries in `_state`, the penalty is the power's expected value less its realised value.
        stage.penalty(discount_factor * stage.input(f"value {years}") * size)
        stage.tie_break(_TIE_BREAK * discount_factor * years * size)
        stage.report("contract_cost", payment)
        stage.report(f"new_{years}_year_contracts", size)
        return size

    def _quantities(self) -> dict[str, Quantity]:
        return {
            "contract_cost": Quantity(self.cost_unit, "The present value of contracts at a fixed strike"),
            "power_cost": Quantity(self.cost_unit, "The present value of spot power, net of synthetic settlements"),
            "certificate_cost": Quantity(self.cost_unit, "The present value of certificates"),
            "demand": Quantity("MWh", "Demand"),
            "delivered": Quantity("MWh", "Energy delivered under contracts"),
            "certificates": Quantity("MWh", "Certificates bought to meet the target"),
            **{
                f"new_{years}_year_contracts": Quantity("MWh", f"The annual volume of new {years}-year contracts")
                for years in self.lengths
            },
        }
