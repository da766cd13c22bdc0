"""The schema. A change here needs a migration, and a test fails until it has one."""

from datetime import datetime
from typing import Any

from sqlalchemy import CheckConstraint, Dialect, Index, MetaData, Text, TypeDecorator
from sqlalchemy.types import UserDefinedType
from sqlmodel import Field, SQLModel

from tailrace_store.codec import utc_text


class UtcTime(TypeDecorator[datetime]):
    """A datetime stored as UTC text, which sorts chronologically. SQLite's date type would lose the time zone."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> str | None:
        return None if value is None else utc_text(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> datetime | None:
        return None if value is None else datetime.fromisoformat(value)


class Atom(UserDefinedType[Any]):
    """A number or text stored without conversion, which is how SQLite treats a column declared BLOB."""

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
    """A run's larger fields. `samples` is the concatenation of all its metrics' samples."""

    __tablename__ = "run_detail"

    run_id: str = Field(primary_key=True, foreign_key="run.id")
    settings: str
    provenance: str
    wordings: str
    traceback: str | None
    samples: bytes


class CaseRow(Row, table=True):
    """Links a run to each case that requested it, with the parameters and time of the latest request."""

    __tablename__ = "study_case"
    __table_args__ = (Index("ix_study_case_asked", "study", "name", "asked_at"),)

    run_id: str = Field(primary_key=True, foreign_key="run.id")
    study: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    study_id: str = Field(foreign_key="study.id")
    parameters: str
    asked_at: datetime = Field(sa_type=UtcTime)


class RunPart(Row):
    """A row keyed by run id first, so that storing a run touches few pages, and a filter costs one look-up a run."""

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
    """An array keyed by its hash, so that runs share identical arrays, such as their input data."""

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
    """Records that a run used an earlier run's arrays. The earlier run cannot be deleted while the later remains."""

    __tablename__ = "run_basis"

    run_id: str = Field(primary_key=True, foreign_key="run.id")
    basis_id: str = Field(primary_key=True, foreign_key="run.id", index=True)


class TagRow(Row, table=True):
    __tablename__ = "tag"

    run_id: str = Field(primary_key=True, foreign_key="run.id")
    name: str = Field(primary_key=True)


class CheckpointRow(Row, table=True):
    """A solver's intermediate state. It is deleted when the run is stored as finished."""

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
    """One run of a trial. `position` is the trial's index in the search, and `run_position` the run's in the trial."""

    __tablename__ = "trial"

    search_id: str = Field(primary_key=True, foreign_key="search.id")
    position: int = Field(primary_key=True)
    run_position: int = Field(primary_key=True)
    parameters: str
    training: bool
    run_id: str = Field(foreign_key="run.id", index=True)
