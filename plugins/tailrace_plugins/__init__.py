"""The built-in components. They are reached by name in a study, and these modules are private."""

from tailrace import Evaluator, InputModel, Objective, Reader, Solver, System, hookimpl
from tailrace_plugins.evaluators.backtest import Backtest
from tailrace_plugins.evaluators.monte_carlo import MonteCarlo
from tailrace_plugins.inputs.quantile_fourier import QuantileFourier
from tailrace_plugins.objectives.mean import Mean
from tailrace_plugins.objectives.mean_cvar import MeanCvarObjective
from tailrace_plugins.readers.convert import Convert
from tailrace_plugins.readers.join import Join
from tailrace_plugins.readers.ndbc import Ndbc
from tailrace_plugins.readers.resample import Resample
from tailrace_plugins.readers.sum import Sum
from tailrace_plugins.readers.synthetic import SyntheticDemand, SyntheticWindSpeed
from tailrace_plugins.readers.table import TableReader
from tailrace_plugins.readers.wind_power import WindPower
from tailrace_plugins.solvers.cyclic_dp import CyclicDp
from tailrace_plugins.systems.thermal_backup import ThermalBackup


@hookimpl
def tailrace_readers() -> list[type[Reader]]:
    return [Convert, Join, Ndbc, Resample, Sum, SyntheticDemand, SyntheticWindSpeed, TableReader, WindPower]


@hookimpl
def tailrace_inputs() -> list[type[InputModel]]:
    return [QuantileFourier]


@hookimpl
def tailrace_systems() -> list[type[System]]:
    return [ThermalBackup]


@hookimpl
def tailrace_objectives() -> list[type[Objective]]:
    return [Mean, MeanCvarObjective]


@hookimpl
def tailrace_solvers() -> list[type[Solver]]:
    return [CyclicDp]


@hookimpl
def tailrace_evaluators() -> list[type[Evaluator]]:
    return [Backtest, MonteCarlo]
