"""A JADE run file's settings, which a study may override."""

from typing import Any, Literal

from pydantic import ValidationError

from tailrace import Context, DataFile, Settings, setting, suggest
from tailrace_plugins.systems.jade.files import Row, rows_of

# These change how JADE trains, simulates or scales, and not the problem.
_ALGORITHM_ROWS = (
    "policy_name",
    "use_saved_cuts_from",
    "write_eoh_cuts_file",
    "maximum_iterations",
    "random_seed",
    "cut_selection_frequency",
    "fraction_of_forward_passes_using_monte_carlo_inflow_sequences",
    "custom_inflow_sequences_from",
    "reset_initial_simulation_state",
    "scale_objective",
)


class RunSettings(Settings):
    """Overrides for the run file's rows of the same names. One that is not set takes the run file's value."""

    problem_start_year: int | None = setting(
        None, description="Year of the first stage. By default the run file's value, as for all its other rows"
    )
    problem_start_week: int | None = setting(
        None, description="Week of the year of the first stage, from 1", ge=1, le=52
    )
    number_of_weeks: int | None = setting(None, description="Length of the horizon, in weekly stages", ge=1, le=5200)
    sample_start_year: int | None = setting(
        None, description="First historical year whose inflows are used as outcomes"
    )
    sample_end_year: int | None = setting(None, description="Last historical year whose inflows are used as outcomes")
    inflow_correlation_length: int | None = setting(
        None,
        description="Window of the dependent inflow adjustment (DIA), in weeks. 0 or 1 means no adjustment",
        ge=0,
        lt=52,
    )
    steady_state: float | None = setting(
        None,
        description="Annual discount factor of an infinite-horizon (steady-state) model. 0 means a finite horizon",
        ge=0,
        lt=1,
    )
    lb_flow_penalty: float | None = setting(None, description="Penalty for flow below a minimum", unit="$/MWh", ge=0)
    ub_flow_penalty: float | None = setting(None, description="Penalty for flow above a maximum", unit="$/MWh", ge=0)
    loss_model: Literal["piecewise", "none", "resistive"] | None = setting(
        None, description="The model of transmission losses"
    )
    scenario: str | None = setting(None, description="A folder under data_files, whose files override the others")
    risk_lambda: float | None = setting(
        None,
        description="JADE's risk weight. 0 and 1 are taken as risk-neutral. Other values are refused unless risk_beta"
        " is 1: state risk aversion in the study's objective",
        ge=0,
        le=1,
    )
    risk_beta: float | None = setting(None, description="JADE's CVaR tail probability. 1 is risk-neutral", ge=0, le=1)
    scale_reservoirs: float | None = setting(
        None, description="JADE's scale factor for storage. It has no effect here", gt=0
    )
    load_eoh_cuts_file: str | None = setting(
        None, description="JADE's file of end-of-horizon cuts. It is not read: use the solver's end_on instead"
    )


def read_run_file(file: DataFile, context: Context) -> dict[str, Any]:
    """The rows that define the problem, by setting name. Other rows get a note or a warning."""
    rows: dict[str, Row] = {}
    for row in rows_of(file):
        if rows.setdefault("_".join(row.cells[0].casefold().split()), row) is not row:
            raise row.error(f"{row.cells[0]!r} is set twice.")
    others = {name: row for name, row in rows.items() if name not in RunSettings.model_fields}
    algorithm_rows = []
    for name, row in others.items():
        if name in _ALGORITHM_ROWS or name.startswith("simulation_"):
            algorithm_rows.append(row.cells[0])
        else:
            hint = suggest(name, [*RunSettings.model_fields, *_ALGORITHM_ROWS]).replace("_", " ")
            context.warn(f"{row.file}, line {row.line}: {row.cells[0]!r} is not recognised, and is ignored. {hint}")
    if algorithm_rows:
        context.note(f"{file.name}: the study's solver and evaluators take the place of {', '.join(algorithm_rows)}")
    given = {name: row.cells[1] for name, row in rows.items() if name not in others and row.has(1)}
    if too_long := [name for name in given if len(rows[name].cells) > 2]:
        raise rows[too_long[0]].error("a row must have one key and one value.")
    given |= {name: given[name].casefold() for name in given.keys() & {"loss_model"}}
    try:
        return RunSettings.model_validate(given, strict=False).model_dump(exclude_none=True)
    except ValidationError as error:
        mistake = error.errors()[0]
        row = rows[str(mistake["loc"][0])]
        raise row.error(f"{row.cells[0]} is {row.cells[1]!r}. {mistake['msg']}.") from None
