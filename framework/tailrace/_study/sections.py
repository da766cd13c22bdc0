"""The keys of a study file."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_Table = dict[str, Any]
# TOML has no null, so a case or an override disables one of these tables by setting it to false.
DISABLED_BY_FALSE = ("search", "bound", "stresses")
_OR_FALSE = BeforeValidator(lambda table: None if table is False else table)


class Sections(BaseModel):
    """The keys that both a study and each of its cases may have."""

    model_config = ConfigDict(extra="forbid", strict=True)

    seed: int = Field(
        0,
        ge=0,
        description="The seed of every random number stream. Cases with the same seed use common random numbers",
    )
    replications: int = Field(
        1,
        ge=1,
        description="How many times to solve each case, each with independent sampling by the input model and the "
        "solver, such as a new scenario tree",
    )
    replication: int = Field(
        0, ge=0, description="The index of the first replication. Set it to reproduce a single replication"
    )
    series: dict[str, _Table] = Field(
        {}, description="Named time series, each read from a file, generated, or derived from other series"
    )
    input: _Table | None = Field(
        None, description="The stochastic model of the uncertain inputs, such as inflow, demand or price"
    )
    system: _Table | None = Field(
        None, description="The energy system to operate, which defines the states, decisions and costs"
    )
    objective: _Table | None = Field(
        None, description="The risk measure to optimise. The default is the expected value"
    )
    constraints: list[_Table] = Field(
        [],
        description="Limits and penalties added to the system's problem, such as a cap on expected unserved energy "
        "(EUE)",
    )
    solver: _Table | None = Field(
        None, description="The algorithm that computes the policy. The default depends on the system"
    )
    evaluators: list[_Table] = Field(
        [], description="The simulations that evaluate the policy, such as Monte Carlo or a historical backtest"
    )
    bound: Annotated[_Table | None, _OR_FALSE] = Field(
        None,
        description="A solver that gives a pathwise bound, such as perfect foresight, from which the policy's "
        "optimality gap is estimated",
    )
    stresses: Annotated[dict[str, _Table] | None, _OR_FALSE] = Field(
        None,
        description="Named out-of-sample stress tests. Each is a change to `input`, under which the policy is "
        "evaluated without being solved again",
    )
    search: Annotated[_Table | None, _OR_FALSE] = Field(
        None, description="A search over settings, such as a grid, which runs a trial for each proposal and chooses one"
    )


class StudyFile(Sections):
    """A study for Tailrace."""

    name: str | None = Field(
        None,
        min_length=1,
        description="The study's name in the store. The default is the file's name without its extension",
    )
    extends: str | None = Field(
        None,
        description="A study file or shipped study to inherit from. This study's keys are merged over that study's",
    )
    data_folders: list[str] = Field(
        [],
        description="More folders to search for data and plugin files, relative to the study. Data is looked for in "
        "them before --data",
    )
    description: str = Field("", description="A description of the study, shown in the report")
    plugins: list[str] = Field(
        [], description="Python files to execute and load components from, relative to the study"
    )
    assumptions: dict[str, str] = Field(
        {},
        description="The reasons for settings' values, listed in the report. Each key is a setting's dotted key, in "
        "quotes",
    )
    cases: dict[str, Sections] = Field(
        {},
        description="Named variants of the study, each merged over its other keys. The first is the baseline for "
        "comparisons",
    )


WHOLE_STUDY = tuple(key for key in StudyFile.model_fields if key not in Sections.model_fields)
"""The keys that no case can change."""
