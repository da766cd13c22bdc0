"""The system `jade`."""

from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from tailrace import Context, DataFolder, StagedLp, StagedProcess, StudyError, System, setting, suggest
from tailrace_plugins.systems.jade import rivers
from tailrace_plugins.systems.jade.files import Folder, Spellings, Week, weeks_from
from tailrace_plugins.systems.jade.grid import Grid
from tailrace_plugins.systems.jade.inflows import Inflows, graph
from tailrace_plugins.systems.jade.run_file import RunSettings, read_run_file
from tailrace_plugins.systems.rivers.system import RiverSystem

_FUEL_FILES = ("thermal_fuel_storage.csv", "thermal_fuel_supply.csv")


class Jade(RunSettings, System[None, StagedLp]):
    """An input folder of JADE 1.1, New Zealand's weekly hydrothermal SDDP model, translated into a river-system.

    The folder supplies the inflows, so the study needs no input model. Any row of the run file that changes the problem
    may be overridden by the setting of the same name.
    """

    name = "jade"
    gives_way = True

    path: DataFolder = setting(description="The JADE input folder")
    run: str | None = setting(
        None, description="The name of a run file in that folder. By default run.csv, if there is one"
    )
    terminal_value: bool = setting(False, description="Whether final storage is valued by terminal_water_value.csv")
    first_week_known: bool = setting(
        False, description="Whether the start week's inflows are deterministic, at their recorded values"
    )
    weekly_discounting: bool = setting(
        True, description="Whether a steady state is discounted every week, rather than once a year"
    )

    def build(self, process: None, context: Context) -> StagedLp:
        stated, process_of_inflows = self.translated(context)
        try:
            return RiverSystem.model_validate(stated).build(process_of_inflows, context)
        except ValidationError as error:
            mistake = error.errors()[0]
            place = " ".join(str(key) for key in mistake["loc"] if key not in ("by name", "number"))
            raise StudyError(f"{self.path.name}: {place}: {mistake['msg'].removeprefix('Value error, ')}") from None
        except StudyError as error:
            place = f"{error.setting.replace('.', ' ')}: " if error.setting else ""
            raise StudyError(f"{self.path.name}: {place}{error}") from None

    def translated(self, context: Context) -> tuple[dict[str, Any], StagedProcess]:
        """The settings of the equivalent river-system, and its inflow process."""
        run = self._run_settings(context)
        folder = Folder(self.path, run.get("scenario", ""), context)
        inflows = Inflows.read(folder)
        run = self._with_defaults(run, folder, inflows, context)
        self._check(run)
        weeks = weeks_from((run["problem_start_year"], run["problem_start_week"]), run["number_of_weeks"])
        grid, places, yearly = Grid(folder, weeks, context), Spellings(), run.get("steady_state", 0.0)
        lakes = rivers.lakes(folder, weeks, places)
        stations, arcs = rivers.stations(folder, places, grid.nodes), rivers.arcs(folder, places)
        stated = grid.stated(list(stations), run.get("loss_model")) | {
            "lakes": lakes,
            "stations": stations,
            "arcs": arcs,
            "by": "stage",
            "under_price": run["lb_flow_penalty"],
            "over_price": run["ub_flow_penalty"],
            "end_value": rivers.end_value(folder) if self.terminal_value else [],
            "discount": yearly ** (1 / 52) if yearly and self.weekly_discounting else 1.0,
            "cost_unit": "NZD",
        }
        self._report_ignored(folder, run, any(lake["contingent"] for lake in lakes.values()), context)
        return stated, self._process(_at_places(inflows, places, list(lakes), context), run, weeks, context)

    def _run_settings(self, context: Context) -> dict[str, Any]:
        name, overrides = (
            self.run or "run.csv",
            self.model_dump(include=set(RunSettings.model_fields), exclude_none=True),
        )
        file = self.path.get(name, self.path.get(f"{name}.csv"))
        if file is None and self.run:
            runs = [other for other in self.path if other.startswith("run")]
            raise StudyError(f"{self.path.name} has no file {name!r}. {suggest(name, runs)}", setting="run")
        return (read_run_file(file, context) if file else {}) | overrides

    def _with_defaults(self, run: dict[str, Any], folder: Folder, inflows: Inflows, context: Context) -> dict[str, Any]:
        hours = list(folder.weekly("hours_per_block").rows) or [(0, 1)]
        defaults = {
            "problem_start_year": min(hours)[0],
            "problem_start_week": min(hours)[1],
            "number_of_weeks": 52,
            "sample_start_year": inflows.weeks[0][0] + (inflows.weeks[0][1] > 1),
            "sample_end_year": inflows.weeks[-1][0] - (inflows.weeks[-1][1] < 52),
            "inflow_correlation_length": 0,
            "lb_flow_penalty": 500.0,
            "ub_flow_penalty": 50.0,
        }
        if assumed := [f"{name} = {value:g}" for name, value in defaults.items() if name not in run]:
            context.warn(
                f"neither a run file nor the study gives these settings, so defaults are used: {', '.join(assumed)}"
            )
        return defaults | run

    def _check(self, run: dict[str, Any]) -> None:
        weight, size = run.get("risk_lambda", 0.0), run.get("risk_beta", 1.0)
        if 0 < weight < 1 and size < 1:
            raise StudyError(
                "risk aversion must be stated in the study's objective. Set risk_lambda = 0 here, and "
                f'objective = {{ use = "mean-cvar", lambda = {weight:g}, alpha = {size:g} }}.',
                setting="risk_lambda",
            )
        if run["sample_start_year"] > run["sample_end_year"]:
            raise StudyError("the sample ends before it starts.", setting="sample_end_year")
        if run.get("steady_state"):
            if run["number_of_weeks"] != 52:
                raise StudyError(
                    "a steady state must have 52 weeks. For another horizon, set steady_state = 0.",
                    setting="number_of_weeks",
                )
            if finite_only := [name for name in ("terminal_value", "first_week_known") if getattr(self, name)]:
                raise StudyError("this needs a finite horizon. Set steady_state = 0.", setting=finite_only[0])

    def _report_ignored(self, folder: Folder, run: dict[str, Any], has_contingent: bool, context: Context) -> None:
        """Tell the user which files and run settings are ignored, and where results will differ from JADE."""
        if unread := [name for name in folder.unread() if name not in (*_FUEL_FILES, self.run)]:
            context.note(f"files that JADE would not read for this run, and that are not used: {', '.join(unread)}")
        if fuel := [name for name in folder.unread() if name in _FUEL_FILES]:
            context.warn(f"ignoring {' and '.join(fuel)}, as JADE 1.1 does, so that fuel is unlimited and may be free")
        if cuts := run.get("load_eoh_cuts_file"):
            context.warn(
                f"JADE's cuts {cuts!r} are not read. To end on a stored steady state, give the solver its id as "
                'end_on, and set load_eoh_cuts_file = ""'
            )
        if has_contingent and run.get("scale_reservoirs", 1) != 1:
            context.warn("Scale reservoirs is ignored. In JADE it changes contingent storage, so results will differ")
        if run.get("steady_state") and self.weekly_discounting:
            context.note(
                f"JADE discounts week 1 too, so its bound is {run['steady_state'] ** (1 / 52):.6f} of this one"
            )

    def _process(self, inflows: Inflows, run: dict[str, Any], weeks: list[Week], context: Context) -> StagedProcess:
        years = range(run["sample_start_year"], run["sample_end_year"] + 1)
        outcomes, known = inflows.outcomes(weeks, years, run["inflow_correlation_length"] or 1, context), None
        if self.first_week_known:
            known = inflows.cumecs[inflows.position(weeks[0], "first_week_known")]
            outcomes[::52] = [known[None]] * len(outcomes[::52])
        loop = (1.0 if self.weekly_discounting else yearly) if (yearly := run.get("steady_state")) else None
        return graph(inflows.sites, outcomes, weeks, inflows.history(weeks, years, known, context), loop)


def _at_places(inflows: Inflows, places: Spellings, lakes: list[str], context: Context) -> Inflows:
    """The inflows of the sites that are lakes or junctions, renamed to the river network's spelling."""
    sites = Spellings(inflows.sites)
    if lake := next((lake for lake in lakes if not sites.find(lake)), None):
        raise StudyError(f"{inflows.file}: there is no column for the lake {lake}. {suggest(lake, inflows.sites)}")
    if unconnected := [site for site in inflows.sites if not places.find(site)]:
        context.warn(f"{inflows.file}: no arc or station leaves {', '.join(unconnected)}, so that inflow is not used")
    kept = {place: at for at, site in enumerate(inflows.sites) if (place := places.find(site))}
    return replace(inflows, sites=list(kept), cumecs=inflows.cumecs[:, list(kept.values())])
