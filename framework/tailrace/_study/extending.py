"""Study inheritance: merging a study over the one that it `extends`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import tomli_w

from tailrace._errors import StudyError
from tailrace._host.registry import Registry
from tailrace._study.document import Document, read_document
from tailrace._study.layers import merged
from tailrace._study.sections import DISABLED_BY_FALSE


def lineage(document: Document) -> list[Document]:
    """The study, then the one that it extends, and so on."""
    chain = [document]
    while (name := chain[-1].content.get("extends")) is not None:
        place = chain[-1].place(("extends",))
        if not isinstance(name, str):
            raise StudyError(f"{place}: this should be a study's file or a shipped study's name, not {name!r}.")
        beside = chain[-1].path.parent / name
        try:
            base = read_document(beside if beside.is_file() or name.endswith(".toml") else name)
        except StudyError as error:
            raise StudyError(f"{place}: {error}") from error
        if base.path.resolve() in (each.path.resolve() for each in chain):
            raise StudyError(f"{place}: {base.label} would extend itself.")
        chain.append(base)
    return chain


def flattened(chain: Sequence[Document], registry: Registry) -> Document:
    """Merge a lineage into one document that still knows each key's source file. `name` is not inherited."""
    if len(chain) == 1:
        return chain[0]
    child, base = chain[0], flattened(chain[1:], registry)
    inherited = {key: value for key, value in base.content.items() if key != "name"}
    content: dict[str, Any] = merged(inherited, child.content, registry, replacing_alternatives=True)
    del content["extends"]
    _remove_disabled(content, inherited)
    text = f"# This study extends another, whose keys are written out here.\n{tomli_w.dumps(content)}"
    return replace(child, text=text, content=content, sources=(child, *(base.sources or [base])))


def _remove_disabled(content: dict[str, Any], below: dict[str, Any]) -> None:
    """Delete the inherited keys that are set to false, which stands in for null unless the key is a Boolean.

    Those of `DISABLED_BY_FALSE` are kept, because a case without its `false` would inherit the study's table.
    """
    for key, inherited in below.items():
        if isinstance(inherited, dict) and isinstance(content.get(key), dict):
            _remove_disabled(content[key], inherited)
        elif content.get(key) is False and not isinstance(inherited, bool) and key not in DISABLED_BY_FALSE:
            del content[key]
