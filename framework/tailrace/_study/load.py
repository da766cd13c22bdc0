"""Loading a study: choosing its cases, applying overrides, and checking every setting."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tailrace._data.files import Finder
from tailrace._errors import StudyError, suggest
from tailrace._host.registry import Registry
from tailrace._study.document import Document, read_document
from tailrace._study.layers import Override, in_order
from tailrace._study.recipe import Recipe, make_recipe
from tailrace._study.sections import StudyFile
from tailrace._study.settings import validate
from tailrace_store.records import Study


@dataclass(frozen=True)
class Plan:
    """A study with the cases to run, and the plugins that they are made of."""

    study: Study
    recipes: Sequence[Recipe]
    registry: Registry


def load(
    study: str | os.PathLike[str],
    *,
    data: str | os.PathLike[str] | None,
    overrides: Mapping[str, Any],
    cases: Sequence[str],
    registry: Registry,
) -> Plan:
    document = read_document(study)
    parsed = validate(StudyFile, document.content, "a study")
    if isinstance(parsed, list):
        raise StudyError("\n".join(f"{document.place(keys)}: {text}" for keys, text in parsed))
    name = overrides.get("name", parsed.name or document.path.stem)
    if not (isinstance(name, str) and name):
        raise StudyError(f"{document.label}: --set name: this should be text, not {name!r}.")
    _load_plugins(document, overrides.get("plugins", parsed.plugins), registry)
    chosen = _choose(document, list(parsed.cases) or ["base"], cases)
    finder = Finder([document.path.parent, *_data_folder(data)])

    recipes: list[Recipe] = []
    mistakes: dict[str, list[str]] = {}
    for case in chosen:
        made = make_recipe(document, case, list(_reaching(case, chosen, overrides, document)), registry, finder)
        if isinstance(made, Recipe):
            recipes.append(made)
        else:
            for mistake in made:
                mistakes.setdefault(mistake, []).append(case)
    refuse_all(mistakes, chosen)
    return Plan(Study(name, document.text, dict(overrides)), recipes, registry)


def refuse_all(mistakes: Mapping[str, Sequence[str]], cases: Sequence[str]) -> None:
    """Raise every mistake once, with the cases that it is in unless it is in all, or its place says so."""
    lines = [
        text if len(set(where)) == len(cases) or ": cases." in text else f"{text} (In the case {', '.join(where)}.)"
        for text, where in mistakes.items()
    ]
    if lines:
        raise StudyError("\n".join(lines))


def _load_plugins(document: Document, files: object, registry: Registry) -> None:
    if not (isinstance(files, list) and all(isinstance(file, str) for file in files)):
        raise StudyError(f'{document.label}: --set plugins: this should be a list of files, as in ["battery.py"].')
    for file in dict.fromkeys(files):
        try:
            registry.add_file(document.path.parent / file, file)
        except StudyError as error:
            raise StudyError(f"{document.place(('plugins',))}: {error}") from error


def _choose(document: Document, declared: list[str], wanted: Sequence[str]) -> list[str]:
    for name in wanted:
        if name not in declared:
            raise StudyError(f"{document.label}: --case {name}: there is no such case. {suggest(name, declared)}")
    return [name for name in declared if name in wanted or not wanted]


def _reaching(case: str, chosen: list[str], overrides: Mapping[str, Any], document: Document) -> Iterator[Override]:
    """The overrides for a case: those for all, and then those under `cases.NAME`."""
    split = in_order(
        Override.parse(key, value, f"{document.label}: --set {key}")
        for key, value in overrides.items()
        if key not in ("name", "plugins")
    )
    yield from (override for override in split if override.parts[0] != "cases")
    for parts, value, label in split:
        if parts[0] != "cases":
            continue
        if len(parts) < 3:
            raise StudyError(f"{label}: name a case and a key, as in cases.NAME.seed")
        if parts[1] not in chosen:
            raise StudyError(f"{label}: no case {parts[1]!r} is being run. {suggest(parts[1], chosen)}")
        if parts[1] == case:
            yield Override(parts[2:], value, label)


def _data_folder(data: str | os.PathLike[str] | None) -> list[Path]:
    if data is None:
        return [Path(folder)] if (folder := os.environ.get("TAILRACE_DATA")) else []
    if not Path(data).is_dir():
        raise StudyError(f"--data {data}: there is no such folder")
    return [Path(data)]
