"""A study that extends another: its own keys, on top of the other's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import tomli_w

from tailrace._errors import StudyError
from tailrace._host.registry import Registry
from tailrace._study.document import Document, read_document
from tailrace._study.layers import merged

# In a case, these must stay false, or it would get the whole study's.
_OFF_BY_FALSE = ("bound", "search", "stresses")


def lineage(document: Document) -> list[Document]:
    """The study, then the one that it extends, and so on."""
    line = [document]
    while (name := line[-1].content.get("extends")) is not None:
        place = line[-1].place(("extends",))
        if not isinstance(name, str):
            raise StudyError(f"{place}: this should be a study's file or a shipped study's name, not {name!r}.")
        beside = line[-1].path.parent / name
        try:
            base = read_document(beside if beside.is_file() or name.endswith(".toml") else name)
        except StudyError as error:
            raise StudyError(f"{place}: {error}") from error
        if base.path.resolve() in (own.path.resolve() for own in line):
            raise StudyError(f"{place}: {base.label} would extend itself.")
        line.append(base)
    return line


def flattened(line: Sequence[Document], registry: Registry) -> Document:
    """One study that says it all, and knows which file each key was written in. Its name is not inherited."""
    if len(line) == 1:
        return line[0]
    own, base = line[0], flattened(line[1:], registry)
    below = {key: value for key, value in base.content.items() if key != "name"}
    content: dict[str, Any] = merged(below, own.content, registry, replacing_alternatives=True)
    del content["extends"]
    _take_away(content, below)
    text = f"# This study extends another, whose keys are written out here.\n{tomli_w.dumps(content)}"
    return replace(own, text=text, content=content, sources=(own, *(base.sources or [base])))


def _take_away(content: dict[str, Any], below: dict[str, Any]) -> None:
    """TOML has no null, so false stands for it, in place of what is not true or false."""
    for key, inherited in below.items():
        if isinstance(inherited, dict) and isinstance(content.get(key), dict):
            _take_away(content[key], inherited)
        elif content.get(key) is False and not isinstance(inherited, bool) and key not in _OFF_BY_FALSE:
            del content[key]
