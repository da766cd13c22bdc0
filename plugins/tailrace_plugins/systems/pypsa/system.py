"""The system `pypsa`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from tailrace import Booleans, Context, Floats, Stage, StagedLp, StudyError, System, setting
from tailrace_plugins.by_name import ByName
from tailrace_plugins.systems.pypsa.files import Source, as_netcdf, is_network, quietly, read_network

if TYPE_CHECKING:
    from tailrace_plugins.systems.pypsa.model import Model


class Pypsa(System[None, StagedLp]):
    """Multistage dispatch of a PyPSA network with fixed capacities. It needs the extra `pypsa`.

    Each stage's outcomes come from several weather years, from neighbouring weeks, or both. With neither, the problem
    is deterministic, and the solver `perfect-foresight` gives PyPSA's optimal operating cost.
    """

    name = "pypsa"
    gives_way = True

    path: Source = setting(description="A netCDF file or a CSV folder. From Python, also a Network")
    stage_snapshots: int | None = setting(
        None, description="Number of snapshots per stage. By default, one day's", ge=1
    )
    weather: list[Source] = setting(
        [], description="Networks with the same components, whose time series give further weather years"
    )
    split_years: bool = setting(False, description="Whether each calendar year of a network is a weather year")
    held_out: int = setting(
        0, description="Number of final weather years left out of the outcomes, for an out-of-sample backtest", ge=0
    )
    nearby_weeks: int = setting(
        0, description="Number of weeks before and after each stage whose weather is added to its outcomes", ge=0, le=25
    )
    capacities: ByName[Annotated[float, Field(ge=0)]] = setting(
        {}, description="Capacities by component name, which override the network's", unit="MW, or MWh of a store"
    )
    start_levels: ByName[float] = setting(
        {}, description="Initial energy by store or storage unit, which overrides the network's", unit="MWh"
    )
    end_price: float | None = setting(
        None,
        description="Penalty on cyclic storage that ends below its initial level. By default, 100 times the highest "
        "marginal cost",
        unit="per MWh",
        ge=0,
    )
    shedding_price: float | None = setting(
        None, description="Value of lost load. If given, load may be shed at each electric bus", unit="per MWh", ge=0
    )
    shedding: list[str] = setting(
        [], description="Names or carriers of the network's generators that represent load shedding"
    )
    electric: list[str] = setting(
        ["AC", "DC", "electricity", "low voltage"],
        description="The bus carriers that count as electric, where unserved demand is lost load",
    )
    cost_unit: str = setting("EUR", description="The currency of the network's costs")

    @classmethod
    def as_file(cls, value: object) -> tuple[str, bytes] | None:
        return (".nc", as_netcdf(value)) if is_network(value) else None

    def libraries(self) -> Sequence[str]:
        return ("pypsa",)

    def build(self, process: None, context: Context) -> StagedLp:
        from tailrace_plugins.systems.pypsa.dispatch import Dispatch
        from tailrace_plugins.systems.pypsa.reports import Reports

        model, electric = self._model(context)
        reports = Reports(
            model, self.shedding, electric, self.cost_unit, context, end_is_priced=self.end_price is not None
        )
        weather = model.weather
        if not any(mask.any() for mask in weather.is_random.values()):
            context.note("no time series is uncertain, so every forecast is perfect")
        elif not self.held_out:
            context.warn("the stages' outcomes come from the weather years that a backtest replays, so it is in sample")

        def state(stage: Stage) -> None:
            reports.report(stage, Dispatch(model, stage))

        return StagedLp(weather.process(model.network), state, reports.quantities, self.cost_unit)

    def write_back(self, traces: Mapping[str, Floats], episode: int, suffix: str, context: Context) -> bytes:
        from tailrace_plugins.systems.pypsa.write_back import with_dispatch

        if suffix != ".nc":
            raise StudyError("a network is written as netCDF, so end the file's name with .nc.")
        model = self._model(context)[0]
        with quietly(context):
            return as_netcdf(with_dispatch(model, model.weather.years[episode], traces))

    def _model(self, context: Context) -> tuple["Model", Booleans]:
        from tailrace_plugins.systems.pypsa.model import Model
        from tailrace_plugins.systems.pypsa.network import Network
        from tailrace_plugins.systems.pypsa.weather import Weather, years_of

        with quietly(context) as pypsa:
            network = Network(read_network(pypsa, self.path), self.path.name, self.capacities, context)
            others = [(source.name, read_network(pypsa, source)) for source in self.weather]
            years = years_of(network, others, context, split=self.split_years)
            weather = Weather.of(years, self.stage_snapshots, self.held_out, self.nearby_weeks)
            carriers = network.pypsa.c.buses.static["carrier"][network.buses]
            electric = carriers.str.casefold().isin([name.casefold() for name in self.electric]).to_numpy()
            options = {"start_levels": self.start_levels, "end_price": self.end_price, "shedding": self.shedding_price}
            return Model(network, weather, context, electric=electric, **options), electric  # type: ignore[arg-type]
