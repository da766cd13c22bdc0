"""The keys of a study file."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_Table = dict[str, Any]
# TOML has no null, so this is how a case or an override takes a table away.
_OR_FALSE = BeforeValidator(lambda table: None if table is False else table)


class Sections(BaseModel):
    """The keys that both a study and each of its cases may have."""

    model_config = ConfigDict(extra="forbid", strict=True)

    seed: int = Field(0, ge=0, description="Decides every random number")
    replications: int = Field(1, ge=1, description="How many scenario trees to solve each case on")
    replication: int = Field(0, ge=0, description="The number of the first of them")
    series: dict[str, _Table] = Field({}, description="By name, time series from files or from other series")
    input: _Table | None = Field(None, description="The model of what is uncertain")
    system: _Table | None = Field(None, description="What is operated")
    objective: _Table | None = Field(None, description="How risk is weighed")
    constraints: list[_Table] = Field([], description="Limits on the policy")
    solver: _Table | None = Field(None, description="How the policy is found")
    evaluators: list[_Table] = Field([], description="How the policy is tried")
    bound: Annotated[_Table | None, _OR_FALSE] = Field(
        None, description="A solver whose bound the policy's gap is measured from"
    )
    stresses: Annotated[dict[str, _Table] | None, _OR_FALSE] = Field(
        None, description="By name, changes to the input to evaluate the policy under"
    )
    search: Annotated[_Table | None, _OR_FALSE] = Field(None, description="Settings to try and choose among")


class StudyFile(Sections):
    """A study for Tailrace."""

    name: str | None = Field(None, min_length=1, description="By default, the file's")
    extends: str | None = Field(None, description="A study file, or a shipped study, whose keys this one changes")
    data_folders: list[str] = Field([], description="Where else to look for data and plugins, before --data")
    description: str = Field("", description="For the report")
    plugins: list[str] = Field([], description="Python files to run and take components from, relative to the study")
    assumptions: dict[str, str] = Field({}, description="By dotted key in quotes, why a setting has its value")
    cases: dict[str, Sections] = Field({}, description="By name, changes to the rest")


WHOLE_STUDY = tuple(key for key in StudyFile.model_fields if key not in Sections.model_fields)
"""The keys that no case can change."""
