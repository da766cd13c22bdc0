"""The system `repowering`: weekly operation and refurbishment over the reliable horizon."""

from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from tailrace import (
    Context,
    DerivedProcess,
    EvolvingProcess,
    Expression,
    MarkovChainProcess,
    Metric,
    Process,
    Quantity,
    Results,
    SeriesName,
    Stage,
    StagedLp,
    StagedProcess,
    State,
    StudyError,
    System,
    convert,
    setting,
)
from tailrace_plugins.systems.prices import require_per_mwh
from tailrace_plugins.systems.repowering.long_run import PERIODS, WEEKS, LongRun, Outcomes
from tailrace_plugins.systems.repowering.markov import markov_outcomes
from tailrace_plugins.systems.repowering.prospects import PLANE_PARTS, Prospects
from tailrace_plugins.systems.repowering.valuation import Valuation, value_by_life

_CAPACITY_POINTS = 5
_WEAR_POINTS = 21


class Repowering(System[StagedProcess, StagedLp]):
    """A hydropower plant that wears out, with the option of one refurbishment and a capacity upgrade during it.

    Each stage is a week, except the last, which gives the plant's terminal value over the years beyond the horizon. The
    plant fails when its wear reaches 1, which forces a refurbishment with a higher cost and a longer outage. Rewards
    are present values at the first week. The inputs are price, inflow and wear.
    """

    name = "repowering"
    default_solver = "dual-reoptimisation"

    capacity: float = setting(33_290.0, description="The initial capacity of the turbines", unit="MWh/week", gt=0)
    reservoir: float = setting(381_300.0, description="The reservoir's capacity", unit="MWh", gt=0)
    initial_fill: float = setting(0.6, description="The initial storage, as a fraction of the reservoir", ge=0, le=1)
    most_upgrade: float = setting(33_290.0, description="The maximum capacity that can be added", unit="MWh/week", ge=0)
    upgrade_cost: float = setting(2000.0, description="The cost per MWh/week of added capacity", ge=0)
    refurbishment_cost: float = setting(250e6, description="The cost of a refurbishment, planned or forced", ge=0)
    failure_cost: float = setting(2e6, description="The extra cost of a refurbishment that a failure forces", ge=0)
    refurbishment_weeks: int = setting(
        8, description="The length of the outage for a planned refurbishment", ge=1, le=104
    )
    failure_weeks: int = setting(24, description="The length of the outage after a failure", ge=1, le=104)
    discount: float = setting(0.992, description="The discount factor per four weeks", gt=0, le=1)
    valuation: Literal["nominal", "markov", "box", "k-means", "mixture"] = setting(
        "nominal",
        description="How the terminal value treats price and inflow: as an expectation over independent periods "
        "(nominal) or Markov chains (markov), or robustly, as the worst case over a box (box) or over "
        "cluster centres of history (k-means, mixture)",
    )
    years_beyond: int = setting(
        15, description="The number of years beyond the horizon in the terminal value", ge=1, le=100
    )
    radius: float = setting(
        1.0,
        description="For the box valuation, the half-width in standard deviations of log price and log inflow",
        ge=0,
    )
    price_history: SeriesName | None = setting(
        None,
        description="For k-means and mixture, the weekly series of prices to cluster. By default, history is simulated",
    )
    inflow_history: SeriesName | None = setting(
        None, description="The weekly series of inflows to cluster, together with price_history"
    )
    drawn_years: int = setting(
        40, description="The number of simulated years to cluster, if no history is given", ge=3, le=200
    )
    storage_points: int = setting(
        21, description="The number of storage levels in the grid for value iteration", ge=5, le=101
    )
    planes: int = setting(
        8, description="The maximum number of hyperplanes in the concave (CARET) fit of the terminal value", ge=1, le=40
    )
    cost_unit: str = setting("NOK", description="The currency of prices and costs")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.failure_weeks < self.refurbishment_weeks:
            raise ValueError("failure_weeks cannot be less than refurbishment_weeks.")
        if (self.price_history is None) != (self.inflow_history is None):
            raise ValueError("give both price_history and inflow_history, or neither.")
        return self

    def libraries(self) -> list[str]:
        return ["scikit-learn"]

    def build(self, process: StagedProcess, context: Context) -> StagedLp:
        if self.price_history and self.valuation not in ("k-means", "mixture"):
            context.note(f"the valuation {self.valuation!r} does not use price_history or inflow_history")
        (inputs, valuation), process = self._inputs(process, context), _true_process(process)
        state = partial(
            self._state, process.last_stage, _annual_wear(process) / (PERIODS * WEEKS), _inflow_to_mwh(process)
        )
        return StagedLp(
            inputs, state, _quantities(self.cost_unit), self.cost_unit, maximise=True, fit=valuation.results
        )

    def under(self, process: StagedProcess, context: Context) -> Process:
        """The process for a stress test. Its terminal value is always `markov`, whichever valuation the policy used."""
        return self.model_copy(update={"valuation": "markov"})._inputs(process, context)[0]

    def _inputs(self, given: StagedProcess, context: Context) -> tuple[DerivedProcess, Valuation]:
        process = _true_process(given)
        if not (process.step and process.step.per_year == PERIODS * WEEKS and process.last_stage):
            raise StudyError("repowering needs an input with a step of one week, and at least two stages.")
        require_per_mwh(process, self.cost_unit, "price")
        context.progress("computing the terminal value")
        outcomes, cluster_results = self._outcomes(process, context)
        storages = np.linspace(0, self.reservoir, self.storage_points)
        capacities = self.capacity + np.linspace(0, self.most_upgrade, _CAPACITY_POINTS)
        by_life = value_by_life(outcomes, storages, capacities, self.discount, self.years_beyond)
        # Beyond the horizon, wear grows at its mean rate. Values are interpolated between whole years of life.
        wears, lives = np.linspace(0, 1, _WEAR_POINTS), np.arange(self.years_beyond + 1)
        life = (1 - wears) / _annual_wear(process)
        values = np.apply_along_axis(lambda column: np.interp(life, lives, column), 0, by_life)
        wear, capacity, storage = np.meshgrid(wears, capacities, storages, indexing="ij")
        points = np.column_stack([storage.ravel(), wear.ravel(), capacity.ravel()])
        fitted = Valuation.fitted(points, values.ravel(), self.planes, context)
        valuation = Valuation(fitted.planes, fitted.results | cluster_results)
        prospects = Prospects(self.capacity, process, valuation, np.array([node.stage for node in given.nodes]))
        beliefs = ["water worth", "next water worth"]
        return DerivedProcess.of(given, prospects.names, prospects.derive, beliefs=beliefs), valuation

    def _outcomes(self, process: EvolvingProcess, context: Context) -> tuple[Outcomes, Results]:
        if self.valuation == "markov":
            return markov_outcomes(process, self.years_beyond, _inflow_to_mwh(process)), Results()
        long_run = LongRun.of(process, self.years_beyond, _inflow_to_mwh(process))
        if self.valuation in ("nominal", "box"):
            return long_run.nominal() if self.valuation == "nominal" else long_run.box(self.radius), Results()
        if self.price_history and self.inflow_history:
            price, inflow = context.series[self.price_history], context.series[self.inflow_history]
            history = LongRun.observed(price, inflow, process.nodes[-1].period)
            context.note("whole years of history that are clustered", len(history.logs))
        else:
            history = LongRun(context.rng.permutation(long_run.logs)[: self.drawn_years])
            context.note("years of synthetic history that are drawn to cluster", len(history.logs))
        outcomes, counts = long_run.centres(history, mixture=self.valuation == "mixture")
        return outcomes, Results(
            {"clusters": Metric(float(np.mean(counts)), "", "The mean number of clusters in a quarter of the year")}
        )

    def _state(self, weeks: int, weekly_wear: float, inflow_to_mwh: float, stage: Stage) -> None:
        weeks_left, is_last_week = weeks - stage.index, stage.index == weeks - 1
        storage = stage.state("storage", self.initial_fill * self.reservoir, upper=self.reservoir)
        old, added = stage.state("old", 1, upper=1), stage.state("added", 0, upper=self.most_upgrade)
        # These two states keep the terminal value a disjunction of the old and new plant, not a blend of their wear.
        storage_if_old = stage.state("storage if old", 0, upper=self.reservoir * is_last_week)
        new_wear = stage.state("wear if new", 0, lower=0 if is_last_week else -np.inf)
        out = [stage.state(f"out in {ahead + 1}", 0, lower=-np.inf) for ahead in range(self.failure_weeks - 1)]
        discount_factor = self.discount ** (stage.index / WEEKS)
        stage.penalty(-discount_factor * stage.input("water worth") * storage.before * bool(stage.index))
        if not weeks_left:
            for state in (storage, old, added, new_wear, *out):
                stage.require(state.after == state.before)
            self._end(stage, storage, old, added, storage_if_old, new_wear)
            return

        generation, spill, upgrade = map(stage.variable, ("generation", "spill", "upgrade"))
        refurbish, failure = stage.variable("refurbish", upper=1, integer=True), stage.variable("failure", upper=1)
        failed, inflow = stage.input("failed"), inflow_to_mwh * stage.input("inflow")
        stage.require(storage.after == storage.before + inflow - generation - spill, "water")
        stage.require(old.after == old.before - refurbish, "one refurbishment")
        stage.require(old.after <= 1 - failed, "mending a failure")
        stage.require(failure >= refurbish + failed - 1, "failure")
        stage.require(upgrade <= self.most_upgrade * (refurbish - failure), "upgrade only in a planned stop")
        stage.require(added.after == added.before + upgrade, "capacity")
        stage.require(new_wear.after == new_wear.before + weekly_wear * weeks_left * refurbish)
        if weeks_left < self.refurbishment_weeks:
            stage.require(refurbish <= failed, "a planned stop ends within the horizon")
        if is_last_week:
            stage.require(storage_if_old.after <= self.reservoir * old.after)
            stage.require(storage.after - storage_if_old.after <= self.reservoir * (1 - old.after))
            stage.require(storage_if_old.after <= storage.after)

        # The capacity that is out of service, in this week and each after it.
        stopped = [
            Expression.total(
                [
                    *(state.before for state in out[ahead : ahead + 1]),
                    self.capacity * refurbish + upgrade
                    if ahead < self.refurbishment_weeks
                    else self.capacity * failure,
                ]
            )
            for ahead in range(self.failure_weeks)
        ]
        for state, amount in zip(out, stopped[1:], strict=True):
            stage.require(state.after == amount)
        stage.require(generation <= self.capacity + added.after - stopped[0], "turbines")

        revenue = discount_factor * stage.input("price") * generation
        spent = discount_factor * (
            self.refurbishment_cost * refurbish + self.failure_cost * failure + self.upgrade_cost * upgrade
        )
        stage.reward(revenue - spent)
        stage.penalty(discount_factor * self.discount ** (1 / WEEKS) * stage.input("next water worth") * storage.after)
        stage.tie_break(1e-3 * spill)
        reports = {"revenue": revenue, "investment": spent, "generation": generation, "spill": spill, "inflow": inflow}
        reports |= {"refurbishments": refurbish, "failures": failure, "upgrade": upgrade, "capacity_out": stopped[0]}
        for name, amount in (reports | {"storage": storage.after}).items():
            stage.report(name, amount)

    def _end(self, stage: Stage, storage: State, old: State, added: State, if_old: State, new_wear: State) -> None:
        """The last stage, whose reward is the terminal value of either the old plant or the refurbished one."""
        discount_factor, values = (
            self.discount ** (stage.index / WEEKS),
            [stage.variable(f"value if {age}", -np.inf) for age in ("old", "new")],
        )
        for plane in range(self.planes):
            as_old, as_new, water, wear, capacity = (stage.input(f"plane {plane} {part}") for part in PLANE_PARTS)
            stage.require(values[0] <= as_old * old.before + water * if_old.before)
            renewed = as_new * (1 - old.before) + water * (storage.before - if_old.before)
            stage.require(values[1] <= renewed + wear * new_wear.before + capacity * added.before)
        end_value = discount_factor * stage.input("level") * (values[0] + values[1])
        stage.reward(end_value)
        stage.report("end_value", end_value)
        stage.report("storage", storage.after)


def _true_process(given: StagedProcess) -> EvolvingProcess:
    """The underlying process, which the long run is simulated from even if a solver plans on its Markov chain."""
    process = given.source if isinstance(given, MarkovChainProcess) else given
    if not isinstance(process, EvolvingProcess):
        raise StudyError("repowering needs an autocorrelated input, such as 'combined', or a 'markov-chain' of one.")
    return process


def _annual_wear(process: EvolvingProcess) -> float:
    """The expected wear in the first year beyond the horizon."""
    now = process.nodes[-1].noise.values[0]
    later = process.mean("wear", np.array(process.last_stage), now, np.array(PERIODS * WEEKS))
    return max(float(later - now[process.column("wear")]), 1e-9)


def _inflow_to_mwh(process: EvolvingProcess) -> float:
    """The factor that converts the inflow input to MWh a week."""
    unit = process.unit_of("inflow") or "MWh"
    return float(168 * convert(1, unit, "MW") if unit.endswith("W") else convert(1, unit, "MWh"))


def _quantities(money: str) -> dict[str, Quantity]:
    return {
        "revenue": Quantity(money, "The present value of sales within the horizon"),
        "investment": Quantity(money, "The present value of refurbishment, upgrade and failure"),
        "end_value": Quantity(money, "The present value of the plant beyond the horizon"),
        "generation": Quantity("MWh", "Energy sold"),
        "spill": Quantity("MWh", "Water spilled"),
        "inflow": Quantity("MWh", "Inflow"),
        "refurbishments": Quantity("", "Refurbishments, planned or not"),
        "failures": Quantity("", "Failures"),
        "upgrade": Quantity("MWh/week", "Capacity added"),
        "capacity_out": Quantity("MWh/week", "Capacity that is out of service", "level"),
        "storage": Quantity("MWh", "Water stored at a week's end", "level"),
    }
