"""The schema. A change here needs a migration, and a test fails until it has one."""

from datetime import datetime
from typing import Any

from sqlalchemy import CheckConstraint, Dialect, Index, MetaData, Text, TypeDecorator
from sqlalchemy.types import UserDefinedType
from sqlmodel import Field, SQLModel

from tailrace_store.codec import utc_text


class UtcTime(TypeDecorator[datetime]):
    """A moment as UTC text, which sorts by time. SQLite's own date type forgets the zone."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> str | None:
        return None if value is None else utc_text(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> datetime | None:
        return None if value is None else datetime.fromisoformat(value)


class Atom(UserDefinedType[Any]):
    """A number or text, kept as it is given. That is what SQLite does in a column that is declared a blob."""

    cache_ok = True

    def get_col_spec(self, **options: Any) -> str:
        return "BLOB"


class Row(SQLModel):
    # Kept apart from SQLModel's shared metadata, which a user's own tables may be in.
    metadata = MetaData()


class StudyRow(Row, table=True):
    __tablename__ = "study"

    id: str = Field(primary_key=True)
    name: str = Field(index=True)
    text: str
    overrides: str
    asked_at: datetime = Field(sa_type=UtcTime)


class RunRow(Row, table=True):
    """Kept narrow, since a listing reads every row."""

    __tablename__ = "run"
    # SQLModel does not validate table models, so the database does.
    __table_args__ = (CheckConstraint("status IN ('done', 'infeasible', 'failed')", name="known_status"),)

    id: str = Field(primary_key=True)
    fingerprint: str = Field(index=True)
    status: str
    risk: str
    error: str | None
    started_at: datetime = Field(sa_type=UtcTime)
    finished_at: datetime = Field(sa_type=UtcTime, index=True)


class RunDetailRow(Row, table=True):
    """`samples` are those of all the run's metrics, one after another."""

    __tablename__ = "run_detail"

    run_id: str = Field(primary_key=True, foreign_key="run.id")
    settings: str
    provenance: str
    wordings: str
    traceback: str | None
    samples: bytes


class CaseRow(Row, table=True):
    """Ties a run to each case that asked for it, as it last did."""

    __tablename__ = "study_case"
    __table_args__ = (Index("ix_study_case_asked", "study", "name", "asked_at"),)

    run_id: str = Field(primary_key=True, foreign_key="run.id")
    study: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    study_id: str = Field(foreign_key="study.id")
    parameters: str
    asked_at: datetime = Field(sa_type=UtcTime)


class RunPart(Row):
    """The rows of a run lie together, so storing it touches few pages, and a filter costs one look-up a run."""

    run_id: str = Field(primary_key=True, foreign_key="run.id")
    position: int


class MetricRow(RunPart, table=True):
    __tablename__ = "metric"

    name: str = Field(primary_key=True)
    # SQLite keeps infinities, and turns NaN into NULL.
    value: float | None
    unit: str
    description: str
    standard_error: float | None
    sample_count: int
    headline: bool
    reward: bool
    verb: str
    sampled_on: str


class SettingRow(RunPart, table=True):
    __tablename__ = "setting"

    key: str = Field(primary_key=True)
    value: Any = Field(sa_type=Atom)


class TableRow(RunPart, table=True):
    __tablename__ = "result_table"

    name: str = Field(primary_key=True)
    content: str


class ContentRow(Row, table=True):
    """An array under its hash. Runs that have the same one, such as their data, share it."""

    __tablename__ = "array_content"

    id: str = Field(primary_key=True)
    content: bytes


class ArrayRow(RunPart, table=True):
    __tablename__ = "result_array"

    name: str = Field(primary_key=True)
    content_id: str = Field(foreign_key="array_content.id")


class NoteRow(RunPart, table=True):
    __tablename__ = "note"

    position: int = Field(primary_key=True)
    source: str
    text: str
    count: int | None
    warning: bool


class BasisRow(Row, table=True):
    """An earlier run whose arrays a run was given, and which may not be deleted without it."""

    __tablename__ = "run_basis"

    run_id: str = Field(primary_key=True, foreign_key="run.id")
    basis_id: str = Field(primary_key=True, foreign_key="run.id", index=True)


class TagRow(Row, table=True):
    __tablename__ = "tag"

    run_id: str = Field(primary_key=True, foreign_key="run.id")
    name: str = Field(primary_key=True)


class CheckpointRow(Row, table=True):
    """A solver's state part of the way through a run. It goes when the run is stored as finished."""

    __tablename__ = "checkpoint"

    fingerprint: str = Field(primary_key=True)
    content: bytes


class SearchRow(Row, table=True):
    __tablename__ = "search"

    id: str = Field(primary_key=True)
    study_id: str = Field(foreign_key="study.id")
    case_name: str
    settings: str
    status: str
    chosen: int | None
    reason: str
    asked_at: datetime = Field(sa_type=UtcTime)


class TrialRow(Row, table=True):
    """One run of a trial. `position` is the trial's in the search, and `run_position` the run's in the trial."""

    __tablename__ = "trial"

    search_id: str = Field(primary_key=True, foreign_key="search.id")
    position: int = Field(primary_key=True)
    run_position: int = Field(primary_key=True)
    parameters: str
    training: bool
    run_id: str = Field(foreign_key="run.id", index=True)
