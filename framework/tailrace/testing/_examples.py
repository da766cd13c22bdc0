"""Small synthetic processes and problems, whose optima can be found by enumeration."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tailrace._data.calendar import Interval
from tailrace._mdp.inputs import RegimeInputs
from tailrace._mdp.problem import CyclicMdp, Step
from tailrace._mdp.regimes import RegimeProcess
from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Quantity, Record
from tailrace._model.problem import Problem
from tailrace._model.risk import MeanCvar
from tailrace._staged.nodes import Noise
from tailrace._staged.problem import StagedLp
from tailrace._staged.process import StagedProcess
from tailrace._staged.stage import Stage

_DEMANDS = np.array([0.0, 1, 1, 2, 3])
_SHORTFALL_COST = 2.2
_QUANTITIES = {"curtailed_energy": Quantity("GWh", "Unserved energy", "shortfall")}
_YEARS = 3


def example_regimes(mean: float = 10, unit: str = "GW", step: str = "hour") -> RegimeProcess:
    """A synthetic input for an MDP: a cycle of 24 periods, with three regimes of four outcomes.

    Args:
        mean: The values lie within about half of this either way.
        unit: Their unit.
        step: The length of a period.

    Example:
        >>> tailrace.testing.example_regimes().values.shape
        (24, 3, 4)
    """
    swing = 0.2 * np.sin(2 * np.pi * np.arange(24) / 24)
    values = mean * (1 + swing[:, None, None] + np.array([-0.2, 0, 0.2])[:, None] + np.linspace(-0.1, 0.1, 4))
    return RegimeProcess(np.tile(0.1 + 0.7 * np.eye(3), (24, 1, 1)), values, unit, Interval.parse(step))


def example_stages(**means: float) -> StagedProcess:
    """A synthetic input for a staged LP: four monthly stages with stagewise-independent noise.

    Args:
        **means: By name, the mean of each input. It takes five equally likely values, from zero to twice that.

    Example:
        >>> tailrace.testing.example_stages(inflow=100).nodes[0].noise.values.ravel().tolist()
        [0.0, 50.0, 100.0, 150.0, 200.0]
    """
    noise = Noise({name: mean * np.linspace(0, 2, 5) for name, mean in means.items()})
    return StagedProcess.chain([noise] * 4, step=Interval.parse("month"))


def known_optimum(risk: MeanCvar) -> float:
    """The optimum of both example problems, a newsvendor: capacity is bought at a cost of 1 before demand is seen."""
    return min(risk.value(capacity + _SHORTFALL_COST * np.maximum(_DEMANDS - capacity, 0)) for capacity in range(4))


def example_problem(form: type[Problem]) -> Problem | None:
    return next((make() for kind, make in ((CyclicMdp, _mdp), (StagedLp, _staged)) if issubclass(kind, form)), None)


def _mdp() -> CyclicMdp:
    def step(period: Integers, capacity: Integers, bought: Integers, demand: Floats) -> Step:
        lost = np.maximum(demand - capacity, 0)
        return Step(bought, capacity + _SHORTFALL_COST * lost, {"curtailed_energy": lost})

    day = Interval.parse("day")
    times = pd.date_range("2001-01-01", periods=365 * _YEARS, freq="D", tz="UTC")
    period, demand = day.period(times)[None], np.resize(_DEMANDS, (1, len(times)))
    record = Record(times, np.ones(len(times), np.bool_), np.asarray(times.year < 2000 + _YEARS))
    process = RegimeProcess(np.ones((365, 1, 1)), np.tile(_DEMANDS, (365, 1, 1)), "GWh", day)
    history = RegimeInputs(period, np.zeros_like(period), demand).paths(record)
    return CyclicMdp(replace(process, observed=history), 4, range(4), step, _QUANTITIES, "cost units")


def _staged() -> StagedLp:
    def state(stage: Stage) -> None:
        capacity = stage.state("capacity", 0, upper=3)
        if stage.index == 0:
            stage.cost(capacity.after)
            return
        lost = stage.variable("lost")
        stage.require(lost >= stage.input("demand") - capacity.before)
        stage.cost(_SHORTFALL_COST * lost)
        stage.report("curtailed_energy", lost)

    return StagedLp(StagedProcess.chain([Noise(), Noise({"demand": _DEMANDS})]), state, _QUANTITIES, "cost units")
