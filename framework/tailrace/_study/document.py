"""A study file's text: finding it, parsing it, and finding the line of a key."""

import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from tailrace._data.text import decode
from tailrace._errors import StudyError, suggest
from tailrace._study.statements import Keys as Keys
from tailrace._study.statements import key_lines, parse

_MAX_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Document:
    """A parsed study file. `label` is its name in messages: the path as given, or a shipped study's name.

    If the study extends another, `sources` are the documents that it was merged from, with the extending one first. A
    study passed from Python has generated text, so `has_lines` is false and messages give no line numbers.
    """

    path: Path
    label: str
    text: str
    content: dict[str, Any]
    sources: tuple["Document", ...] = ()
    has_lines: bool = True

    def place(self, keys: Keys) -> str:
        """The file, line and dotted key, as the prefix of an error message."""
        if self.sources:
            return max(self.sources, key=lambda source: depth(source.content, keys)).place(keys)
        line = self._line(keys) if self.has_lines else None
        return ": ".join(filter(None, [f"{self.label}, line {line}" if line else self.label, dotted(keys)]))

    def _line(self, keys: Keys) -> int | None:
        """The line of the key, or of its longest prefix that is in the file."""
        return next((self._lines[keys[:at]] for at in range(len(keys), 0, -1) if keys[:at] in self._lines), None)

    @cached_property
    def _lines(self) -> dict[Keys, int]:
        return key_lines(self.text)


def depth(content: object, keys: Keys) -> int:
    """How many of the keys can be followed into nested tables and lists."""
    for followed, key in enumerate(keys):
        if isinstance(content, dict) and key in content:  # noqa: SIM114 - separate branches narrow the types
            content = content[key]
        elif isinstance(content, list) and isinstance(key, int) and key < len(content):
            content = content[key]
        else:
            return followed
    return len(keys)


def dotted(keys: Keys) -> str:
    return ".".join(f'"{key}"' if isinstance(key, str) and "." in key else str(key) for key in keys)


def shipped_studies() -> dict[str, Path]:
    """The shipped studies by name. They are inside the package in a wheel, and at the root of a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "studies" if (package / "studies").is_dir() else package.parents[1] / "studies"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def written_document(content: dict[str, Any], label: str) -> Document:
    """The document of a study passed from Python. Its paths are relative to the working folder."""
    return Document(Path("study"), label, tomli_w.dumps(content), content, has_lines=False)


def read_document(study: str | os.PathLike[str]) -> Document:
    label = os.fspath(study)
    path = Path(label) if Path(label).is_file() else shipped_studies().get(label)
    if path is None:
        near = [*shipped_studies(), *(str(other) for other in Path(label).parent.glob("*.toml"))]
        raise StudyError(f"{label}: there is no such study file or shipped study. {suggest(label, near)}")
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise StudyError(
                f"{label}: a study may be at most {_MAX_BYTES // 2**20} MiB. Put its numbers in a data file."
            )
        text = _decoded(path.read_bytes(), label)
        return Document(path, label, text, parse(text))
    except OSError as error:
        raise StudyError(f"{label}: this file cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise StudyError(f"{label}: this is not valid TOML: {error}") from None


def _decoded(content: bytes, label: str) -> str:
    """Decode a study, falling back to cp1252 with a warning. A wrong code page affects only strings and comments."""
    try:
        return decode(content, label)
    except StudyError:
        if b"\0" in content:
            raise
    warnings.warn(
        f"{label} is not UTF-8, and is read as cp1252. If a name looks wrong, save it as UTF-8.", stacklevel=2
    )
    return decode(content.decode("cp1252", errors="replace").encode(), label)
