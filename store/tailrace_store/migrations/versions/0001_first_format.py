"""The first format: tables, the views over them, and the triggers that keep finished runs as they are."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_VIEWS = {
    "runs": """
        SELECT run.id, study.name AS study, study_case.name AS case_name, run.status, run.risk,
               study_case.parameters, run.error, run.started_at, run.finished_at,
               max(study_case.asked_at) AS asked_at,
               max(study_case.asked_at) = (
                   SELECT max(asked_at) FROM study_case AS other JOIN study AS named ON named.id = other.study_id
                   WHERE named.name = study.name AND other.name = study_case.name
               ) AS latest
        FROM run
        JOIN study_case ON study_case.run_id = run.id
        JOIN study ON study.id = study_case.study_id
        GROUP BY run.id, study.name, study_case.name""",
    "metrics": """
        SELECT run_id, study, case_name, latest, name, value, standard_error, unit, description
        FROM metric JOIN runs ON runs.id = run_id""",
    "settings": """
        SELECT run.id AS run_id, replace(substr(node.fullkey, 3), '"', '') AS key, node.atom AS value
        FROM run, json_tree(run.settings) AS node
        WHERE node.type NOT IN ('object', 'array')""",
    "notes": """
        SELECT run_id, study, case_name, latest, source, text, count, warning
        FROM note JOIN runs ON runs.id = run_id""",
    "cells": """
        SELECT run_id, result_table.name AS table_name, cell.key AS row_number,
               json_extract(col.value, '$.name') AS column_name, cell.atom AS value,
               json_extract(col.value, '$.unit') AS unit
        FROM result_table, json_each(result_table.content) AS col, json_each(col.value, '$.cells') AS cell""",
    "searches": """
        SELECT search.id, study.name AS study, case_name, json_extract(settings, '$.use') AS method, settings, status,
               (SELECT parameters FROM trial WHERE search_id = search.id AND position = chosen) AS choice,
               reason, asked_at,
               asked_at = (
                   SELECT max(asked_at) FROM study_case AS other JOIN study AS named ON named.id = other.study_id
                   WHERE named.name = study.name AND other.name = case_name
               ) AS latest
        FROM search JOIN study ON study.id = search.study_id""",
    "trials": """
        SELECT search_id, study.name AS study, case_name, position,
               json_extract(run.settings, '$.replication') AS replication, parameters, run_id, run.status,
               position IS search.chosen AS chosen
        FROM trial
        JOIN run ON run.id = run_id
        JOIN search ON search.id = search_id
        JOIN study ON study.id = search.study_id""",
}


def _required(name: str, kind: Any = sa.String, references: str = "", **options: Any) -> sa.Column[Any]:
    keys = [sa.ForeignKey(references)] if references else []
    return sa.Column(name, kind, *keys, nullable=False, **options)


def _create_run_part(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        _required("run_id", references="run.id", primary_key=True),
        _required("position", sa.Integer, primary_key=True),
        *columns,
    )


def upgrade() -> None:
    op.create_table(
        "study",
        _required("id", primary_key=True),
        _required("name", index=True),
        _required("text"),
        _required("overrides"),
    )
    op.create_table(
        "run",
        _required("id", primary_key=True),
        _required("fingerprint", index=True),
        _required("status"),
        _required("risk"),
        _required("settings"),
        _required("provenance"),
        sa.Column("error", sa.String),
        sa.Column("traceback", sa.String),
        _required("started_at", sa.Text),
        _required("finished_at", sa.Text, index=True),
        sa.CheckConstraint("status IN ('done', 'infeasible', 'failed')", name="known_status"),
    )
    op.create_table(
        "study_case",
        _required("study_id", references="study.id", primary_key=True),
        _required("name", primary_key=True),
        _required("run_id", references="run.id", primary_key=True, index=True),
        _required("parameters"),
        _required("asked_at", sa.Text),
    )
    _create_run_part(
        "metric",
        _required("name"),
        sa.Column("value", sa.Float),
        _required("unit"),
        _required("description"),
        sa.Column("standard_error", sa.Float),
        sa.Column("samples", sa.LargeBinary),
        _required("headline", sa.Boolean),
        _required("reward", sa.Boolean),
    )
    _create_run_part("result_table", _required("name"), _required("content"))
    _create_run_part("result_array", _required("name"), _required("content", sa.LargeBinary))
    _create_run_part(
        "note", _required("source"), _required("text"), sa.Column("count", sa.Integer), _required("warning", sa.Boolean)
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
        _required("run_id", references="run.id"),
    )
    for name, query in _VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
    for table in ("run", "metric", "result_table", "result_array", "note"):
        op.execute(
            f"CREATE TRIGGER {table}_is_final BEFORE UPDATE ON {table} "
            "BEGIN SELECT raise(ABORT, 'a finished run never changes'); END"
        )
