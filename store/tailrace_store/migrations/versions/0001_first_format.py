"""The first format: tables, the views over them, and the triggers that keep finished runs as they are."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_VIEWS = {
    "runs": """
        -- A run, and a case that asked for it. latest marks those that the last command asked for.
        SELECT run.id, asked.study, asked.name AS case_name, run.status, run.risk, asked.parameters, run.error,
               run.started_at, run.finished_at, asked.asked_at,
               asked.asked_at = (
                   SELECT max(asked_at) FROM study_case AS other WHERE other.study = asked.study AND other.name =
                   asked.name ) AS latest
        FROM run JOIN study_case AS asked ON asked.run_id = run.id""",
    "metrics": """
        -- A metric of one of those. NaN is null.
        SELECT run_id, study, case_name, latest, name, value, standard_error, unit, description
        FROM metric JOIN runs ON runs.id = run_id""",
    "settings": """
        -- A setting of a run, defaults included.
        SELECT run_id, key, value FROM setting""",
    "provenance": """
        -- A fact about a run's data, plugins, libraries or machine.
        SELECT run_id, replace(substr(node.fullkey, 3), '"', '') AS key, node.atom AS value
        FROM run_detail, json_tree(provenance) AS node
        WHERE node.type NOT IN ('object', 'array')""",
    "notes": """
        -- A note of one of those runs.
        SELECT run_id, study, case_name, latest, source, text, count, warning
        FROM note JOIN runs ON runs.id = run_id""",
    "cells": """
        -- A cell of one of a run's tables.
        SELECT run_id, result_table.name AS table_name, cell.key AS row_number,
               json_extract(col.value, '$.name') AS column_name, cell.atom AS value,
               json_extract(col.value, '$.unit') AS unit
        FROM result_table, json_each(result_table.content) AS col, json_each(col.value, '$.cells') AS cell""",
    "searches": """
        -- A search.
        SELECT search.id, study.name AS study, case_name, json_extract(settings, '$.use') AS method, settings, status,
               (SELECT parameters FROM trial WHERE search_id = search.id AND position = chosen) AS choice,
               reason, search.asked_at,
               search.asked_at = (
                   SELECT max(asked_at) FROM (
                       SELECT max(asked_at) AS asked_at FROM study_case AS other
                       WHERE other.study = study.name AND other.name = search.case_name
                       UNION ALL
                       SELECT other.asked_at FROM search AS other JOIN study AS named ON named.id = other.study_id
                       WHERE named.name = study.name AND other.case_name = search.case_name
                   )
               ) AS latest
        FROM search JOIN study ON study.id = search.study_id""",
    "trials": """
        -- A run of a search's trial.
        SELECT search_id, study.name AS study, case_name, position,
               (SELECT value FROM setting WHERE setting.run_id = run.id AND key = 'replication') AS replication,
               parameters, training, run_id, run.status,
               position IS search.chosen AS chosen
        FROM trial
        JOIN run ON run.id = run_id
        JOIN search ON search.id = search_id
        JOIN study ON study.id = search.study_id""",
}


def _required(name: str, kind: Any = sa.String, references: str = "", **options: Any) -> sa.Column[Any]:
    keys = [sa.ForeignKey(references)] if references else []
    return sa.Column(name, kind, *keys, nullable=False, **options)


def _create_run_part(name: str, key: sa.Column[Any], *columns: sa.Column[Any], narrow: bool = True) -> None:
    owner = _required("run_id", references="run.id", primary_key=True)
    position = [] if key.name == "position" else [_required("position", sa.Integer)]
    op.create_table(name, owner, key, *position, *columns, sqlite_with_rowid=not narrow)


def upgrade() -> None:
    op.create_table(
        "study",
        _required("id", primary_key=True),
        _required("name", index=True),
        _required("text"),
        _required("overrides"),
        _required("asked_at", sa.Text),
    )
    op.create_table(
        "run",
        _required("id", primary_key=True),
        _required("fingerprint", index=True),
        _required("status"),
        _required("risk"),
        sa.Column("error", sa.String),
        _required("started_at", sa.Text),
        _required("finished_at", sa.Text, index=True),
        sa.CheckConstraint("status IN ('done', 'infeasible', 'failed')", name="known_status"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "run_detail",
        _required("run_id", references="run.id", primary_key=True),
        _required("settings"),
        _required("provenance"),
        _required("wordings"),
        sa.Column("traceback", sa.String),
        _required("samples", sa.LargeBinary),
    )
    op.create_table(
        "study_case",
        _required("run_id", references="run.id", primary_key=True),
        _required("study", primary_key=True),
        _required("name", primary_key=True),
        _required("study_id", references="study.id"),
        _required("parameters"),
        _required("asked_at", sa.Text),
        sa.Index("ix_study_case_asked", "study", "name", "asked_at"),
    )
    _create_run_part(
        "metric",
        _required("name", primary_key=True),
        sa.Column("value", sa.Float),
        _required("unit"),
        _required("description"),
        sa.Column("standard_error", sa.Float),
        _required("sample_count", sa.Integer),
        _required("headline", sa.Boolean),
        _required("reward", sa.Boolean),
        _required("verb"),
        _required("sampled_on"),
    )
    _create_run_part("setting", _required("key", primary_key=True), _required("value", sa.BLOB))
    _create_run_part("result_table", _required("name", primary_key=True), _required("content"), narrow=False)
    op.create_table("array_content", _required("id", primary_key=True), _required("content", sa.LargeBinary))
    _create_run_part(
        "result_array", _required("name", primary_key=True), _required("content_id", references="array_content.id")
    )
    _create_run_part(
        "note",
        _required("position", sa.Integer, primary_key=True),
        _required("source"),
        _required("text"),
        sa.Column("count", sa.Integer),
        _required("warning", sa.Boolean),
    )
    op.create_table("checkpoint", _required("fingerprint", primary_key=True), _required("content", sa.LargeBinary))
    op.create_table(
        "search",
        _required("id", primary_key=True),
        _required("study_id", references="study.id"),
        _required("case_name"),
        _required("settings"),
        _required("status"),
        sa.Column("chosen", sa.Integer),
        _required("reason"),
        _required("asked_at", sa.Text),
    )
    op.create_table(
        "trial",
        _required("search_id", references="search.id", primary_key=True),
        _required("position", sa.Integer, primary_key=True),
        _required("run_position", sa.Integer, primary_key=True),
        _required("parameters"),
        _required("training", sa.Boolean),
        _required("run_id", references="run.id"),
    )
    for name, query in _VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
    for table in ("run", "run_detail", "metric", "setting", "result_table", "array_content", "result_array", "note"):
        op.execute(
            f"CREATE TRIGGER {table}_is_final BEFORE UPDATE ON {table} "
            "BEGIN SELECT raise(ABORT, 'a finished run never changes'); END"
        )
