"""Merging one case's settings. In rising order of precedence: the study's, the case's, and the overrides."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tailrace._errors import StudyError, suggest
from tailrace._host.component import Component
from tailrace._host.registry import Registry
from tailrace._study.document import Document, Keys, depth, dotted
from tailrace._study.sections import WHOLE_STUDY
from tailrace._study.statements import key_parts, parse


def parse_override(text: str) -> tuple[str, Any]:
    """Parse `KEY=VALUE` from the command line. A value that is not TOML is a string, so names need no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise StudyError(f"--set {text}: write it as KEY=VALUE, such as objective.alpha=0.05")
    try:
        (parsed,) = parse(f"value = {value}").values()
    except ValueError as error:
        if value.startswith(("[", "{", '"')) or (value.isdecimal() and not value.startswith("0")):
            raise StudyError(f"--set {text[:200]}: the value is not valid TOML: {error}") from None
        return key, value
    return key, parsed


def split_key(key: str, label: str) -> tuple[str, ...]:
    """The parts of a dotted key. As in TOML, a part that has a dot or a space in it goes in quotes."""
    try:
        return key_parts(key)
    except (ValueError, StopIteration):
        raise StudyError(f'{label}: this is not a dotted key, such as system.levels or cases."a b".seed') from None


class Override(NamedTuple):
    """A value for the dotted key that is split into `parts`. `label` is its origin, to prefix error messages."""

    parts: tuple[str, ...]
    value: Any
    label: str

    @classmethod
    def parse(cls, key: str, value: Any, label: str) -> "Override":
        return cls(split_key(key, label), value, label)


def in_order(overrides: Iterable[Override]) -> list[Override]:
    """Put overrides of `use` first, because changing a component drops most of the settings in its table."""
    return sorted(overrides, key=lambda override: override.parts[-1] != "use")


@dataclass
class Layers:
    """A case's merged `settings`, and the origin of each for error messages."""

    document: Document
    case: str
    registry: Registry
    settings: dict[str, Any] = field(init=False)
    _overrides: list[tuple[Keys, Any, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        base = {key: value for key, value in self.document.content.items() if key not in WHOLE_STUDY}
        self.settings = self.merged(copy.deepcopy(base), self._case_table)

    @property
    def _case_table(self) -> dict[str, Any]:
        return dict(self.document.content.get("cases", {}).get(self.case, {}))

    def override(self, parts: tuple[str, ...], value: Any, label: str) -> None:
        """Set one key, whose origin is `label`.

        A list entry is addressed by its position from 0, or by the name of its component.
        """
        table: Any = self.settings
        keys: list[str | int] = []
        for part in parts:
            if keys:
                table = table.setdefault(keys[-1], {}) if isinstance(table, dict) else table[keys[-1]]
            if not isinstance(table, dict | list):
                raise StudyError(f"{label}: {dotted(tuple(keys))} is a single value, with no {part!r} in it")
            keys.append(_position(table, part, label) if isinstance(table, list) else part)
        last = keys[-1]
        if last == "use" and table.get("use") != value:
            for key in table.keys() - _shared_settings(table.get("use"), value, self.registry):
                del table[key]
        table[last] = self.merged(table.get(last) if isinstance(table, dict) else table[last], value)
        self._overrides.append((tuple(keys), value, label))

    def merged(self, below: Any, above: Any) -> Any:
        return merged(below, above, self.registry)

    def place(self, keys: Keys) -> str:
        """The location where the key was last set, or that of the enclosing table if the key is missing."""
        present = keys[: depth(self.settings, keys)]
        for set_keys, value, label in reversed(self._overrides):
            created = set_keys[: len(present)] == present and (set_keys[-1] == "use" or not self._in_file(present))
            if present and (_sets_key(set_keys, value, present) or created):
                return label if keys == set_keys else f"{label}: {dotted(keys)}"
        if present and depth(self._case_table, present) == len(present):
            return self.document.place(("cases", self.case, *keys))
        return self.document.place(keys)

    def layer(self, keys: Keys) -> int:
        """Where the key was last written: 0 in the study, 1 in the case, and 2 in an override."""
        for set_keys, value, _ in self._overrides:
            if _sets_key(set_keys, value, keys):
                return 2
        return int(depth(self._case_table, keys) == len(keys))

    def _in_file(self, keys: Keys) -> bool:
        return len(keys) in (depth(self._case_table, keys), depth(self.document.content, keys))


def merged(below: Any, above: Any, registry: Registry, *, replacing_alternatives: bool = False) -> Any:
    """Merge `above` over `below`. Tables merge key by key, and any other value is replaced.

    If `use` changes, the old component's settings are dropped, except those of a shared base class. With
    `replacing_alternatives`, giving one of a component's `alternatives` drops the others from `below`.
    """
    if not (isinstance(below, dict) and isinstance(above, dict)):
        return copy.deepcopy(above)
    if "use" in above and "use" in below and above["use"] != below["use"]:
        kept = _shared_settings(below["use"], above["use"], registry) - above.keys()
        below = {key: below[key] for key in below if key in kept}
    for offer in registry.offers if replacing_alternatives else ():
        if offer.component.name == below.get("use") and above.keys() & set(offer.component.alternatives):
            below = {key: below[key] for key in below if key not in offer.component.alternatives}
    return below | {
        key: merged(below.get(key), value, registry, replacing_alternatives=replacing_alternatives)
        for key, value in above.items()
    }


def _shared_settings(old: object, new: object, registry: Registry) -> set[str]:
    """The settings that two components inherit from a common base class, which survive a change of `use`."""
    models = [offer.component for offer in registry.offers]
    olds = [model for model in models if model.name == old]
    return {
        field.alias or name
        for model in models
        if model.name == new
        for base in model.__mro__
        if issubclass(base, Component) and any(issubclass(other, base) for other in olds)
        for name, field in base.model_fields.items()
    }


def _sets_key(set_keys: Keys, value: Any, keys: Keys) -> bool:
    """Whether an override of `set_keys` to `value` sets `keys`, directly or inside a table or list."""
    return keys[: len(set_keys)] == set_keys and len(set_keys) + depth(value, keys[len(set_keys) :]) == len(keys)


def _position(entries: list[Any], part: str, label: str) -> int:
    if part.isdecimal() and int(part) < len(entries):
        return int(part)
    names = [str(entry.get("use")) if isinstance(entry, dict) else None for entry in entries]
    if names.count(part) == 1:
        return names.index(part)
    known = [name if name and names.count(name) == 1 else str(position) for position, name in enumerate(names)]
    raise StudyError(f"{label}: {part!r} does not pick one entry of this list. {suggest(part, known)}")
