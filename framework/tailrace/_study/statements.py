"""A scanner of TOML text for what tomllib lacks: the line of each key, and limits on nesting and integer length."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

Keys = tuple[str | int, ...]

_MAX_DEPTH = 32
# Much longer integers overflow a float, and eventually exceed Python's limit on converting an int to a string.
_MAX_DIGITS = 250
_STRING = (
    r'''"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|\'\'\'(?:[^']++|'(?!''))*+'{0,5}|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?'''
)
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]++|\\.)*+"|'[^'\n]*+')"""
_TOKEN = re.compile(
    rf"(?P<deep>(?<![\w-])(?:{_PART}[ \t]*+\.[ \t]*+){{{_MAX_DEPTH}}})|{_STRING}|#[^\n]*+|[\[\]{{}}=\n]"
    rf"|(?P<long>(?<![\w.])(?:0x[\da-fA-F_]{{{_MAX_DIGITS},}}|(?:0[ob])?[\d_]{{{_MAX_DIGITS},}}+(?![.eE])))"
)


def parse(text: str) -> dict[str, Any]:
    """Like `tomllib.loads`, but excessive nesting or an overlong integer also raises ValueError."""
    for _ in _statements(text):
        pass
    content = tomllib.loads(text)
    level: list[object] = [content]
    for _ in range(2 * _MAX_DEPTH):
        tables = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = [item for items in tables for item in items if isinstance(item, dict | list)]
    if level:
        raise ValueError(f"tables and lists are nested over {2 * _MAX_DEPTH} deep")
    return content


def key_parts(key: str) -> tuple[str, ...]:
    nested: Any = parse(f"{key} = 0")
    parts: list[str] = []
    while isinstance(nested, dict):
        part, nested = next(iter(nested.items()))
        parts.append(part)
    return tuple(parts)


def key_lines(text: str) -> dict[Keys, int]:
    """The first line of each table and key in valid TOML. Keys inside an inline value are not listed."""
    lines: dict[Keys, int] = {}
    entries: dict[Keys, int] = {}
    table: Keys = ()
    for line, head in _statements(text):
        if head.startswith("["):
            keys: Keys = ()
            *within, last = key_parts(head.strip("[]"))
            for part in within:
                keys = (*keys, part, entries[*keys, part] - 1) if (*keys, part) in entries else (*keys, part)
            keys = (*keys, last)
            if head.startswith("[["):
                entries[keys] = entries.get(keys, 0) + 1
                keys = (*keys, entries[keys] - 1)
            table = keys
        else:
            keys = (*table, *key_parts(head))
        for length in range(len(keys)):
            lines.setdefault(keys[: length + 1], line)
    return lines


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """The line number of each TOML statement, with its table header (in brackets) or its key."""
    line, depth, start, in_value = 1, 0, 0, False
    for found in _TOKEN.finditer(text):
        token = found[0]
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if found["deep"] or depth > _MAX_DEPTH:
            raise ValueError(f"tables and lists are nested over {_MAX_DEPTH} deep (at line {line})")
        if found["long"]:
            raise ValueError(f"a whole number has {_MAX_DIGITS} digits or more (at line {line})")
        if not depth and not in_value and token in ("=", "]"):
            yield line, text[start : found.end()].removesuffix("=").strip()
            in_value = True
        elif not depth and token == "\n":
            start, in_value = found.end(), False
        line += token.count("\n")
