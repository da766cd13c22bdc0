"""The schema. A change here needs a migration, and a test fails until it has one."""

from datetime import UTC, datetime

from sqlalchemy import CheckConstraint, Dialect, MetaData, Text, TypeDecorator
from sqlmodel import Field, SQLModel


class UtcTime(TypeDecorator[datetime]):
    """A moment as UTC text, which sorts by time. SQLite's own date type forgets the zone."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> str | None:
        if value is None:
            return None
        if value.utcoffset() is None:
            raise ValueError(f"the time {value} has no time zone")
        return value.astimezone(UTC).isoformat(timespec="microseconds")

    def process_result_value(self, value: str | None, dialect: Dialect) -> datetime | None:
        return None if value is None else datetime.fromisoformat(value)


class Row(SQLModel):
    # Kept apart from SQLModel's shared metadata, which a user's own tables may be in.
    metadata = MetaData()


class StudyRow(Row, table=True):
    __tablename__ = "study"

    id: str = Field(primary_key=True)
    name: str = Field(index=True)
    text: str
    overrides: str


class RunRow(Row, table=True):
    __tablename__ = "run"
    # SQLModel does not validate table models, so the database does.
    __table_args__ = (CheckConstraint("status IN ('done', 'infeasible', 'failed')", name="known_status"),)

    id: str = Field(primary_key=True)
    fingerprint: str = Field(index=True)
    status: str
    risk: str
    settings: str
    provenance: str
    error: str | None
    traceback: str | None
    started_at: datetime = Field(sa_type=UtcTime)
    finished_at: datetime = Field(sa_type=UtcTime, index=True)


class CaseRow(Row, table=True):
    """Ties a run to each case that asked for it."""

    __tablename__ = "study_case"

    study_id: str = Field(primary_key=True, foreign_key="study.id")
    name: str = Field(primary_key=True)
    run_id: str = Field(primary_key=True, foreign_key="run.id", index=True)
    parameters: str
    asked_at: datetime = Field(sa_type=UtcTime)


class RunPart(Row):
    run_id: str = Field(primary_key=True, foreign_key="run.id")
    position: int = Field(primary_key=True)


class MetricRow(RunPart, table=True):
    __tablename__ = "metric"

    name: str
    # SQLite keeps infinities, and turns NaN into NULL.
    value: float | None
    unit: str
    description: str
    standard_error: float | None
    samples: bytes | None
    headline: bool
    reward: bool


class TableRow(RunPart, table=True):
    __tablename__ = "result_table"

    name: str
    content: str


class ArrayRow(RunPart, table=True):
    __tablename__ = "result_array"

    name: str
    content: bytes


class NoteRow(RunPart, table=True):
    __tablename__ = "note"

    source: str
    text: str
    count: int | None
    warning: bool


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
    run_id: str = Field(foreign_key="run.id")
