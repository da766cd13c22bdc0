"""All that programs can depend on, one line for each thing."""

import dataclasses
import inspect
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
from pydantic import BaseModel

import tailrace
import tailrace.testing
from tailrace._cli.main import main
from tailrace._host.component import models_in
from tailrace._host.hooks import CONTRACTS
from tailrace._host.registry import Registry
from tailrace._study.document import shipped_studies
from tailrace._study.sections import StudyFile
from tailrace_store.database import Database

DEMAND = "needs "
"""A line with this is something that callers must supply, so that a new one breaks them."""


def arguments(name, function):
    for position, (key, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if key != "self" and not key.startswith("_"):
            yield f"{name}({key})" + (f" at {position}" if parameter.kind < parameter.KEYWORD_ONLY else "")
            if parameter.default is parameter.empty and parameter.kind not in (
                parameter.VAR_KEYWORD,
                parameter.VAR_POSITIONAL,
            ):
                yield f"{name} {DEMAND}{key}"


def members(name, owner):
    ours = [base for base in owner.__mro__ if base.__module__.startswith("tailrace")]
    keys = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
    for key in sorted(key for key in keys if not key.startswith(("_", "model_"))):
        yield f"{name}.{key}"
        if inspect.isroutine(member := getattr(owner, key, None)) and not inspect.ismethoddescriptor(member):
            yield from arguments(f"{name}.{key}", member)
    yield from (
        f"{name} {DEMAND}{key} to be defined" for key in getattr(owner, "__abstractmethods__", ()) if key[0] != "_"
    )
    if not issubclass(owner, BaseModel) and (
        dataclasses.is_dataclass(owner) or any("__init__" in vars(base) for base in ours)
    ):
        yield from arguments(name, owner)


def settings(name, model, seen=()):
    for key, field in model.model_fields.items():
        yield (own := f"{name}.{field.alias or key}")
        if field.is_required():
            yield f"{name} {DEMAND}{field.alias or key}"
        kinds = (field.annotation, *get_args(field.annotation))
        yield from (f"{own} = {choice}" for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind))
        for inner in set(models_in(field.annotation)) - {model, *seen}:
            yield from settings(own, inner, (model, *seen))


def commands(command=main, name="tailrace"):
    yield name, command
    for key, inner in command.commands.items() if isinstance(command, click.Group) else ():
        yield from commands(inner, f"{name} {key}")


def views():
    """By name, each one's SQL and columns."""
    with tempfile.TemporaryDirectory() as folder:
        Database(path := Path(folder, "store.db"))
        with closing(sqlite3.connect(path)) as store:
            found = store.execute("SELECT name, sql FROM sqlite_master WHERE type = 'view'").fetchall()
            return {name: (sql, [row[1] for row in store.execute(f"PRAGMA table_info({name})")]) for name, sql in found}


def surface():
    for module in (tailrace, tailrace.testing):
        for key in module.__all__:
            yield (name := f"{module.__name__}.{key}")
            if inspect.isfunction(value := getattr(module, key)):
                yield from arguments(name, value)
            elif inspect.isclass(value) and value.__module__.startswith("tailrace"):
                yield from members(name, value)
    yield from (f"hook {hook}" for hook in CONTRACTS.values())
    yield from settings("study", StudyFile)
    for offer in Registry().offers:
        if offer.package == "tailrace":
            yield (name := f"{offer.component.kind} {offer.component.name}")
            yield from settings(name, offer.component)
    for name, command in commands():
        yield name
        for parameter in command.params:
            yield from (f"{name} {flag}" for flag in parameter.opts)
            yield from (f"{name} {parameter.opts[0]} {choice}" for choice in getattr(parameter.type, "choices", ()))
            yield from [f"{name} {DEMAND}{parameter.name}"] * parameter.required
    yield from (f"view {view}.{column}" for view, (_, columns) in views().items() for column in columns)
    yield from (f"shipped {name}" for name in shipped_studies())


def breaks(promised, offered):
    """What has gone, and what something that was there now demands."""
    gone = {line for line in promised - offered if DEMAND not in line}
    return sorted(
        gone | {line for line in offered - promised if DEMAND in line and line.partition(f" {DEMAND}")[0] in promised}
    )
