"""The built-in components. They are reached by name in a study, and these modules are private."""

from tailrace import Constraint, Evaluator, Figure, InputModel, Objective, Reader, Search, Solver, System, hookimpl
from tailrace_plugins.constraints.consecutive_curtailment_cap import ConsecutiveCurtailmentCap
from tailrace_plugins.constraints.consecutive_curtailment_penalty import ConsecutiveCurtailmentPenalty
from tailrace_plugins.constraints.curtailment_cap import CurtailmentCap
from tailrace_plugins.constraints.curtailment_probability_cap import CurtailmentProbabilityCap
from tailrace_plugins.constraints.floor import Floor
from tailrace_plugins.constraints.mean_limit import MeanLimit
from tailrace_plugins.evaluators.all_scenarios import AllScenarios
from tailrace_plugins.evaluators.backtest import Backtest
from tailrace_plugins.evaluators.given_paths import GivenPaths
from tailrace_plugins.evaluators.monte_carlo import MonteCarlo
from tailrace_plugins.evaluators.prediction import Prediction
from tailrace_plugins.figures.by_year import ByYear
from tailrace_plugins.figures.contract_mix import ContractMix
from tailrace_plugins.figures.convergence import Convergence
from tailrace_plugins.figures.cost_distribution import CostDistribution
from tailrace_plugins.figures.cost_split import CostSplit
from tailrace_plugins.figures.exceedance import Exceedance
from tailrace_plugins.figures.fan import Fan
from tailrace_plugins.figures.frontier import Frontier
from tailrace_plugins.figures.lakes_and_nodes import LakesAndNodes
from tailrace_plugins.figures.policy_map import PolicyMap
from tailrace_plugins.figures.promise import Promise
from tailrace_plugins.figures.quantile_curves import QuantileCurves
from tailrace_plugins.figures.risk_by_hour import RiskByHour
from tailrace_plugins.figures.search_curves import SearchCurves
from tailrace_plugins.figures.search_surface import SearchSurface
from tailrace_plugins.figures.stresses import Stresses
from tailrace_plugins.figures.threshold import Threshold
from tailrace_plugins.figures.tuning import Tuning
from tailrace_plugins.figures.user_thresholds import UserThresholds
from tailrace_plugins.figures.water_values import WaterValues
from tailrace_plugins.inputs.availability import Availability
from tailrace_plugins.inputs.binomial import Binomial
from tailrace_plugins.inputs.combined import Combined
from tailrace_plugins.inputs.gamma_wear import GammaWear
from tailrace_plugins.inputs.geometric_brownian import GeometricBrownian
from tailrace_plugins.inputs.historical_draws import HistoricalDraws
from tailrace_plugins.inputs.independent import Independent
from tailrace_plugins.inputs.jacobi import Jacobi
from tailrace_plugins.inputs.joint_regimes import JointRegimes
from tailrace_plugins.inputs.log_autoregression import LogAutoregression
from tailrace_plugins.inputs.markov_chain import MarkovChain
from tailrace_plugins.inputs.martingale import Martingale
from tailrace_plugins.inputs.mean_reverting import MeanReverting
from tailrace_plugins.inputs.periodic_ar import PeriodicAr
from tailrace_plugins.inputs.quantile_fourier import QuantileFourier
from tailrace_plugins.inputs.schwartz_smith import SchwartzSmith
from tailrace_plugins.inputs.users.models import Drgp, DrgpTl, NoChange, Tgp, TgpTl
from tailrace_plugins.objectives.bpoe import BpoeObjective
from tailrace_plugins.objectives.chi_squared import ChiSquaredObjective
from tailrace_plugins.objectives.cvar_mixture import CvarMixtureObjective
from tailrace_plugins.objectives.entropic import EntropicObjective
from tailrace_plugins.objectives.mean import Mean
from tailrace_plugins.objectives.mean_cvar import MeanCvarObjective
from tailrace_plugins.readers.convert import Convert
from tailrace_plugins.readers.from_pandas import FromPandas
from tailrace_plugins.readers.join import Join
from tailrace_plugins.readers.monthly_grid import MonthlyGrid
from tailrace_plugins.readers.ndbc import Ndbc
from tailrace_plugins.readers.resample import Resample
from tailrace_plugins.readers.sum import Sum
from tailrace_plugins.readers.synthetic import (
    SyntheticDemand,
    SyntheticInflow,
    SyntheticPrice,
    SyntheticStorageUser,
    SyntheticWindSpeed,
)
from tailrace_plugins.readers.table import TableReader
from tailrace_plugins.readers.wind_power import WindPower
from tailrace_plugins.readers.years import Years
from tailrace_plugins.searches.grid import Grid
from tailrace_plugins.searches.largest_alpha import LargestAlpha
from tailrace_plugins.searches.refine import Refine
from tailrace_plugins.searches.target import Target
from tailrace_plugins.searches.tune import Tune
from tailrace_plugins.solvers.adequacy.solver import Chronological
from tailrace_plugins.solvers.extensive.solver import ExtensiveForm
from tailrace_plugins.solvers.mdp.cyclic_dp import CyclicDp
from tailrace_plugins.solvers.mdp.dca import Dca
from tailrace_plugins.solvers.mdp.every_threshold import EveryThreshold
from tailrace_plugins.solvers.mdp.occupation_lp import OccupationLp
from tailrace_plugins.solvers.rolling.dual_reoptimisation import DualReoptimisation
from tailrace_plugins.solvers.rolling.look_ahead import LookAhead
from tailrace_plugins.solvers.rolling.perfect_foresight import PerfectForesight
from tailrace_plugins.solvers.rolling.rule import FixedRule
from tailrace_plugins.solvers.sddp.solver import Sddp
from tailrace_plugins.systems.adequacy.system import Adequacy
from tailrace_plugins.systems.battery import Battery
from tailrace_plugins.systems.hydrothermal.system import Hydrothermal
from tailrace_plugins.systems.jade.system import Jade
from tailrace_plugins.systems.microgrid import Microgrid
from tailrace_plugins.systems.passive import Passive
from tailrace_plugins.systems.procurement.system import Procurement
from tailrace_plugins.systems.pypsa.system import Pypsa
from tailrace_plugins.systems.repowering.system import Repowering
from tailrace_plugins.systems.reservoir.system import Reservoir
from tailrace_plugins.systems.rivers.system import RiverSystem
from tailrace_plugins.systems.stochoptformat.system import StochOptFormat
from tailrace_plugins.systems.storage_terminal import StorageTerminal
from tailrace_plugins.systems.tabular import Tabular
from tailrace_plugins.systems.thermal_backup import ThermalBackup
from tailrace_plugins.systems.upgrade_option import UpgradeOption


@hookimpl
def tailrace_readers() -> list[type[Reader]]:
    return [
        Convert,
        FromPandas,
        Join,
        Ndbc,
        MonthlyGrid,
        Resample,
        Sum,
        SyntheticDemand,
        SyntheticInflow,
        SyntheticPrice,
        SyntheticStorageUser,
        SyntheticWindSpeed,
        TableReader,
        WindPower,
        Years,
    ]


@hookimpl
def tailrace_inputs() -> list[type[InputModel]]:
    return [
        Availability,
        Binomial,
        Combined,
        Drgp,
        DrgpTl,
        GammaWear,
        GeometricBrownian,
        HistoricalDraws,
        Independent,
        Jacobi,
        JointRegimes,
        LogAutoregression,
        MarkovChain,
        Martingale,
        MeanReverting,
        NoChange,
        PeriodicAr,
        QuantileFourier,
        SchwartzSmith,
        Tgp,
        TgpTl,
    ]


@hookimpl
def tailrace_systems() -> list[type[System]]:
    return [
        Adequacy,
        Battery,
        Hydrothermal,
        Jade,
        RiverSystem,
        Microgrid,
        Passive,
        Procurement,
        Pypsa,
        Repowering,
        Reservoir,
        StochOptFormat,
        Tabular,
        StorageTerminal,
        ThermalBackup,
        UpgradeOption,
    ]


@hookimpl
def tailrace_objectives() -> list[type[Objective]]:
    return [BpoeObjective, ChiSquaredObjective, CvarMixtureObjective, EntropicObjective, Mean, MeanCvarObjective]


@hookimpl
def tailrace_constraints() -> list[type[Constraint]]:
    return [
        ConsecutiveCurtailmentCap,
        ConsecutiveCurtailmentPenalty,
        CurtailmentCap,
        CurtailmentProbabilityCap,
        Floor,
        MeanLimit,
    ]


@hookimpl
def tailrace_solvers() -> list[type[Solver]]:
    return [
        Chronological,
        CyclicDp,
        Dca,
        EveryThreshold,
        DualReoptimisation,
        ExtensiveForm,
        FixedRule,
        LookAhead,
        OccupationLp,
        PerfectForesight,
        Sddp,
    ]


@hookimpl
def tailrace_evaluators() -> list[type[Evaluator]]:
    return [AllScenarios, Backtest, GivenPaths, MonteCarlo, Prediction]


@hookimpl
def tailrace_searches() -> list[type[Search]]:
    return [Grid, LargestAlpha, Refine, Target, Tune]


@hookimpl
def tailrace_figures() -> list[type[Figure]]:
    """The results first, then the policies, and then the workings."""
    return [
        Frontier,
        Stresses,
        ByYear,
        Promise,
        CostDistribution,
        SearchCurves,
        SearchSurface,
        Exceedance,
        RiskByHour,
        CostSplit,
        Fan,
        WaterValues,
        LakesAndNodes,
        PolicyMap,
        ContractMix,
        QuantileCurves,
        UserThresholds,
        Threshold,
        Convergence,
        Tuning,
    ]
