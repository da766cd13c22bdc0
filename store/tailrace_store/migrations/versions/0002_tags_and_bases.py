"""Tags, the runs that each run builds on, and a way from a run to its trials."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_TAGS = """CREATE VIEW tags AS
        -- A tag of a run.
        SELECT run_id, name AS tag FROM tag"""

# The first format has only the settings, where an earlier run goes by any start of its id. So short a text may be a
# name instead, unless it is that of the one built-in setting that took a run.
_BASES = """INSERT OR IGNORE INTO run_basis
    SELECT later.id, basis.id FROM setting
    JOIN run AS basis ON basis.id >= CAST(value AS TEXT) AND basis.id <= value || char(1114111)
    JOIN run AS later ON later.id = run_id AND later.finished_at > basis.finished_at
    WHERE typeof(value) = 'text' AND (length(value) >= 4 OR key = 'solver.start_from')"""


def _run(name: str, *, index: bool = False) -> sa.Column[str]:
    return sa.Column(name, sa.String, sa.ForeignKey("run.id"), primary_key=True, nullable=False, index=index)


def upgrade() -> None:
    op.create_table("tag", _run("run_id"), sa.Column("name", sa.String, primary_key=True, nullable=False))
    op.create_table("run_basis", _run("run_id"), _run("basis_id", index=True))
    op.create_index("ix_trial_run_id", "trial", ["run_id"])
    op.execute(_TAGS)
    op.execute(_BASES)
