"""Loading a study: choosing its cases, applying overrides, and checking every setting."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tailrace._data.files import DataFile, Finder
from tailrace._data.held import as_toml, with_files
from tailrace._data.held_names import HELD_PREFIX, is_held
from tailrace._errors import StudyError, suggest
from tailrace._host.registry import Registry
from tailrace._study.dependence import bases_of, waves
from tailrace._study.document import Document, Keys, read_document, written_document
from tailrace._study.extending import flattened, lineage
from tailrace._study.layers import Override, in_order
from tailrace._study.recipe import Recipe, make_recipe
from tailrace._study.sections import StudyFile
from tailrace._study.settings import validate
from tailrace_store.reader import Reader
from tailrace_store.records import Study


@dataclass(frozen=True)
class Plan:
    """A loaded study: the cases to run, and the registry of their components.

    `bases` maps each case to the cases that it depends on. `waves` groups the recipes in dependency order.
    """

    study: Study
    recipes: Sequence[Recipe]
    registry: Registry
    bases: Mapping[str, Mapping[Keys, str]]
    waves: Sequence[Sequence[Recipe]]

    def on_runs(self, recipe: Recipe, run_of: Mapping[str, str]) -> Recipe | None:
        """The recipe with run ids in place of the cases that it depends on, or None if one of them has no run."""
        bases = self.bases[recipe.name]
        if not run_of.keys() >= set(bases.values()):
            return None
        return recipe.on_runs({keys: run_of[case] for keys, case in bases.items()})


def load(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    data: str | os.PathLike[str] | None,
    overrides: Mapping[str, Any],
    cases: Sequence[str],
    registry: Registry,
    store: Path | None = None,
    label: str = "the study",
) -> Plan:
    """Load and validate a study.

    An exported study may name data that was passed from Python, which is then read from `store`. `label` is the name in
    messages of a study given as a dict.
    """
    held: dict[str, DataFile] = {}
    overrides = with_files(overrides, (), held, registry.as_file)
    root = (
        written_document(as_toml(with_files(study, (), held, registry.as_file)), label)
        if isinstance(study, Mapping)
        else read_document(study)
    )
    chain = lineage(root)
    folders = list(dict.fromkeys(folder for each in chain for folder in _folders(each)))
    for each in chain[:1] if "plugins" in overrides else chain[::-1]:
        _load_plugins(each, overrides.get("plugins", each.content.get("plugins", [])), registry)
    document = flattened(chain, registry)
    parsed = validate(StudyFile, document.content, "a study")
    if isinstance(parsed, list):
        raise StudyError("\n".join(f"{document.place(keys)}: {text}" for keys, text in parsed))
    name = overrides.get("name", parsed.name or document.path.stem)
    if not (isinstance(name, str) and name):
        raise StudyError(f"{document.label}: --set name: this should be text, not {name!r}.")
    declared = list(parsed.cases) or ["base"]
    chosen = _choose(document, declared, cases)
    finder = Finder([*folders, *_data_folder(data)], lambda name: held.get(name) or _stored_file(store, name))

    recipes: dict[str, Recipe] = {}
    mistakes: dict[str, list[str]] = {}
    bases: dict[str, dict[Keys, str]] = {}
    for case in chosen:  # The list grows as dependencies are found.
        recipe = make_recipe(document, case, list(_overrides_for(case, overrides, document)), registry, finder)
        if isinstance(recipe, Recipe):
            recipes[case], bases[case] = recipe, bases_of(recipe, declared)
            chosen += [name for name in dict.fromkeys(bases[case].values()) if name not in chosen]
        else:
            for mistake in recipe:
                mistakes.setdefault(mistake, []).append(case)
    refuse_all(mistakes, chosen)
    _check_case_overrides(chosen, overrides, document)
    ordered = [recipes[case] for case in declared if case in recipes]
    return Plan(Study(name, document.text, dict(overrides)), ordered, registry, bases, waves(ordered, bases))


def refuse_all(mistakes: Mapping[str, Sequence[str]], cases: Sequence[str]) -> None:
    """Raise one `StudyError` that lists each mistake once, if there are any.

    A mistake is followed by the cases that it affects, unless it affects all or its location already names the case.
    """
    lines = [
        text if len(set(where)) == len(cases) or ": cases." in text else f"{text} (In the case {', '.join(where)}.)"
        for text, where in mistakes.items()
    ]
    if lines:
        raise StudyError("\n".join(lines))


def _path_list(document: Document, key: str, value: object) -> list[str]:
    if not (isinstance(value, list) and all(isinstance(each, str) for each in value)):
        place = document.place((key,)) if value is document.content.get(key) else f"{document.label}: --set {key}"
        raise StudyError(f"{place}: this should be a list of paths in quotes, not {value!r}.")
    return value


def _folders(document: Document) -> list[Path]:
    more = _path_list(document, "data_folders", document.content.get("data_folders", []))
    return [document.path.parent / folder for folder in ("", *more)]


def _stored_file(store: Path | None, name: str) -> DataFile | None:
    if not (is_held(name) and store and store.is_file() and store.stat().st_size):
        return None
    content = Reader(store).any_array(HELD_PREFIX + name)
    return None if content is None else DataFile(name, content.tobytes())


def _load_plugins(document: Document, files: object, registry: Registry) -> None:
    for file in dict.fromkeys(_path_list(document, "plugins", files)):
        places = [folder / file for folder in _folders(document)]
        try:
            registry.add_file(next(filter(Path.is_file, places), places[0]), file)
        except StudyError as error:
            raise StudyError(f"{document.place(('plugins',))}: {error}") from error


def _choose(document: Document, declared: list[str], wanted: Sequence[str]) -> list[str]:
    for name in wanted:
        if name not in declared:
            raise StudyError(f"{document.label}: --case {name}: there is no such case. {suggest(name, declared)}")
    return [name for name in declared if name in wanted or not wanted]


def _parsed(overrides: Mapping[str, Any], document: Document) -> list[Override]:
    return in_order(
        Override.parse(key, value, f"{document.label}: --set {key}")
        for key, value in overrides.items()
        if key not in ("name", "plugins")
    )


def _overrides_for(case: str, overrides: Mapping[str, Any], document: Document) -> Iterator[Override]:
    """The overrides for a case: those for all, and then those under `cases.NAME`."""
    split = _parsed(overrides, document)
    yield from (override for override in split if override.parts[0] != "cases")
    yield from (
        each._replace(parts=each.parts[2:]) for each in split if each.parts[:2] == ("cases", case) and each.parts[2:]
    )


def _check_case_overrides(chosen: list[str], overrides: Mapping[str, Any], document: Document) -> None:
    for parts, _, label in _parsed(overrides, document):
        if parts[0] == "cases" and len(parts) < 3:
            raise StudyError(f"{label}: name a case and a key, as in cases.NAME.seed")
        if parts[0] == "cases" and parts[1] not in chosen:
            raise StudyError(f"{label}: no case {parts[1]!r} is being run. {suggest(parts[1], chosen)}")


def _data_folder(data: str | os.PathLike[str] | None) -> list[Path]:
    if data is None:
        return [Path(folder)] if (folder := os.environ.get("TAILRACE_DATA")) else []
    if not Path(data).is_dir():
        raise StudyError(f"--data {data}: there is no such folder")
    return [Path(data)]
