"""Filtering runs in SQL. All user input is passed as bound parameters."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from tailrace_store.codec import to_json, utc_text
from tailrace_store.errors import StoreError

_CONDITION = re.compile(r"\s*(.+?)\s*(?:(<=|>=|!=|==|=|<|>)\s*(.*?))?\s*", re.DOTALL)
_IS_NOT_TRAINING = """(SELECT min(training) FROM trial JOIN search ON search.id = search_id
    JOIN study ON study.id = search.study_id
    WHERE trial.run_id = run.id AND search.case_name = asked.name AND study.name = asked.study) IS NOT 1"""


@dataclass(frozen=True)
class Condition:
    """A setting or metric that a run must have, and perhaps a test of its value."""

    table: Literal["setting", "metric"]
    name: str
    operator: str = ""
    value: float | str = ""

    @classmethod
    def parse(cls, table: Literal["setting", "metric"], text: str) -> "Condition":
        match = _CONDITION.fullmatch(text)
        if not match or (match[2] and not match[3]):
            raise StoreError(f"{table} {text!r}: write it as NAME, or as NAME=VALUE with one of = != < <= > >=")
        if not match[2]:
            return cls(table, match[1])
        value = _value(match[3])
        if table == "metric" and isinstance(value, str):
            raise StoreError(f"metric {text!r}: {match[3]!r} is not a number")
        return cls(table, match[1], match[2], value)

    @property
    def column(self) -> str:
        return "key" if self.table == "setting" else "name"


@dataclass(frozen=True, kw_only=True)
class RunFilter:
    """The conditions that a run must all meet. `since` is inclusive, and `before` is exclusive.

    Runs that were only a search's training trials are excluded unless `training` is set.
    """

    study: str | None = None
    case: str | None = None
    status: str | None = None
    tag: str | None = None
    training: bool = False
    since: datetime | None = None
    before: datetime | None = None
    conditions: Sequence[Condition] = ()

    def sql(self) -> tuple[str, list[Any]]:
        """Return the FROM and WHERE clauses, and their parameters. Condition i's table has the alias `c{i}`."""
        joins, tests = ["FROM run"], ["1" if self.training else _IS_NOT_TRAINING]
        values: list[Any] = []
        if self.study is not None:
            joins = ["FROM study_case AS asked CROSS JOIN run ON asked.run_id = run.id"]
        for number, condition in enumerate(self.conditions):
            alias = f"c{number}"
            test = f"{alias}.run_id = run.id AND {alias}.{condition.column} = ?"
            values.append(condition.name)
            if condition.operator:
                test += f" AND {alias}.value {condition.operator} ?"
                values.append(condition.value)
            if condition.operator.startswith(("<", ">")):
                # To SQLite, any text is greater than any number.
                test += f" AND typeof({alias}.value) {'=' if isinstance(condition.value, str) else '!='} 'text'"
            joins.append(f"CROSS JOIN {condition.table} AS {alias} ON {test}")
        if self.study is None:
            joins.append("CROSS JOIN study_case AS asked ON asked.run_id = run.id")
        for test, value in (
            ("asked.study = ?", self.study),
            ("asked.name = ?", self.case),
            ("run.status = ?", self.status),
            ("run.id IN (SELECT run_id FROM tag WHERE name = ?)", self.tag),
            ("+run.finished_at >= ?", self.since and utc_text(self.since)),
            ("+run.finished_at < ?", self.before and utc_text(self.before)),
        ):
            if value is not None:
                tests.append(test)
                values.append(value)
        return f"{' '.join(joins)} WHERE {' AND '.join(tests)}", values


def _value(text: str) -> float | str:
    """Parse a condition's value into the form in which settings are stored: a number, text, or a list as JSON."""
    try:
        value = json.loads(text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text
    if isinstance(value, int | float):
        return float(value)
    return value if isinstance(value, str) else to_json(value)
