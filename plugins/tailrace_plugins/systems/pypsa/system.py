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
    """A PyPSA network with fixed capacities, operated stage by stage. It needs the extra `pypsa`.

    Its uncertainty comes from several weather years, or from the weeks near each stage. With neither, the solver
    `perfect-foresight` gives PyPSA's own least running cost.
    """

    name = "pypsa"
    gives_way = True

    path: Source = setting(description="A netCDF file or a CSV folder. From Python, also a Network")
    stage_snapshots: int | None = setting(None, description="How many snapshots a stage has. By default, a day's", ge=1)
    weather: list[Source] = setting([], description="Networks of more weather years, with the same components")
    split_years: bool = setting(False, description="Whether each calendar year of a network is a weather year")
    held_out: int = setting(0, description="How many of the last weather years are only replayed, out of sample", ge=0)
    nearby_weeks: int = setting(0, description="A stage also draws from so many weeks before it and after", ge=0, le=25)
    capacities: ByName[Annotated[float, Field(ge=0)]] = setting(
        {}, description="By component, in place of the network's own", unit="MW, or MWh of a store"
    )
    start_levels: ByName[float] = setting(
        {}, description="By store or storage unit, in place of the network's own", unit="MWh"
    )
    end_price: float | None = setting(
        None,
        description="Of what cyclic storage lacks at the end. By default, 100 times the dearest source's",
        unit="per MWh",
        ge=0,
    )
    shedding_price: float | None = setting(
        None, description="Lets load be shed at each electric bus", unit="per MWh", ge=0
    )
    shedding: list[str] = setting(
        [], description="The network's own generators that stand for shedding, by name or carrier"
    )
    electric: list[str] = setting(
        ["AC", "DC", "electricity", "low voltage"],
        description="The carriers of the buses where a shortfall is lost load",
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
        if not any(own.any() for own in weather.is_random.values()):
            context.note("nothing is uncertain, so a policy knows all the weather that it looks at")
        elif not self.held_out:
            context.warn("the stages' outcomes are drawn from the weather that is replayed, so a replay is in sample")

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
            more = {"start_levels": self.start_levels, "end_price": self.end_price, "shedding": self.shedding_price}
            return Model(network, weather, context, electric=electric, **more), electric  # type: ignore[arg-type]
