"""A run's provenance, and its fingerprint: the hash of everything that determines its result."""

import platform
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from tailrace._data.files import DataFile
from tailrace._data.held_names import is_held
from tailrace._host.component import Component, find_all
from tailrace._host.registry import Registry
from tailrace._host.source import source_hash
from tailrace._study.case import Case, deciding
from tailrace_store.codec import digest

# The libraries whose version can change a number in any run.
_NUMERICAL = ("highspy", "numba", "numpy", "pandas", "pint", "scipy", "tzdata")


def provenance(case: Case, registry: Registry) -> dict[str, Any]:
    """Everything besides the settings that determines a run's result.

    `machine`, `folders` and the file names in `data` are informational, and are not part of the fingerprint.
    """
    plugins: dict[str, dict[str, Any]] = {}
    libraries = set()
    for component in case.components():
        offer = registry.offer(component)
        entry = plugins.setdefault(f"{component.kind} {component.name}", offer.identity())
        if files := offer.named_files(component):
            entry["files"] = entry.get("files", {}) | files
        libraries |= {*component.libraries(), *(offer.reach.libraries if offer.reach else ())}
    data = data_hashes(case.components())
    has_files = not all(map(is_held, data)) or any(each["package"].endswith(".py") for each in plugins.values())
    return {
        "seed": case.seed,
        "data": data,
        "folders": list(case.folders) if has_files else [],
        "plugins": plugins,
        "libraries": {name: _version(name) for name in ("tailrace", *_NUMERICAL, *sorted(libraries))},
        "machine": {"python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"},
    }


def fingerprint(case: Case, registry: Registry) -> str:
    """The hash under which a run is stored and reused. Data files enter through the settings, by content."""
    excluded = dict.fromkeys(("machine", "data", "folders"))
    return digest([case.settings(deciding), provenance(case, registry) | excluded])


def unhashed(record: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Each plugin in a provenance record that has unhashable state, with a warning that its runs are not reused."""
    for plugin, entry in record["plugins"].items():
        if values := entry.get("unhashable"):
            yield plugin, f"its code reaches {values}, which cannot be hashed, so its runs are never reused"


def hashed_files(record: dict[str, Any]) -> set[str]:
    """The hashes of all the files in a provenance."""
    named = (hashes for entry in record["plugins"].values() for hashes in entry.get("files", {}).values())
    return {*record["data"].values(), *" ".join(named).split()}


def differences_here(case: Case, record: dict[str, Any]) -> Iterator[str]:
    """How this process's code differs from that in the coordinator's provenance record.

    A plugin with no version is not installed. Its code was sent with the case, so it is not checked.
    """
    for library, expected in record["libraries"].items():
        if (local := _version(library)) != expected:
            yield f"{library} is {local}, not {expected}"
    for component in case.components():
        offer = record["plugins"][f"{component.kind} {component.name}"]
        if offer["version"] and offer["source"] != source_hash(type(component)):
            yield f"the source of {offer['package']} is not the same"


def data_hashes(components: Iterable[Component]) -> dict[str, str]:
    return {file.name: file.sha256 for _, file in find_all(list(components), DataFile)}


@cache
def _version(distribution: str) -> str:
    try:
        return version(distribution)
    except PackageNotFoundError:
        return "not installed"
