"""What decides a run's result, and the hash of it."""

import platform
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import version
from typing import Any

from tailrace._data.files import DataFile
from tailrace._host.component import Component, find_all
from tailrace._host.registry import Registry
from tailrace._host.source import source_hash
from tailrace._study.case import Case
from tailrace_store.codec import digest

# The libraries whose version can change a number.
_NUMERICAL = ("highspy", "numba", "numpy", "pandas", "pint", "scipy", "tzdata")


def provenance(case: Case, registry: Registry) -> dict[str, Any]:
    """With the settings, all that decides the result. `machine` is only for the record."""
    offers = [registry.offer(component) for component in case.components()]
    return {
        "seed": case.seed,
        "data": data_hashes(case.components()),
        "plugins": {
            f"{offer.component.kind} {offer.component.name}": {
                "package": offer.package,
                "version": offer.version,
                "source": offer.source_hash,
            }
            for offer in offers
        },
        "libraries": _library_versions(),
        "machine": {"python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"},
    }


def fingerprint(case: Case, registry: Registry) -> str:
    return digest([case.settings(), provenance(case, registry) | {"machine": None}])


def differences_here(case: Case, there: dict[str, Any]) -> Iterator[str]:
    """How this process's code differs from that in a case's provenance. A plugin with no version came with the case."""
    for library, here in _library_versions().items():
        if here != there["libraries"][library]:
            yield f"{library} is {here}, not {there['libraries'][library]}"
    for component in case.components():
        offer = there["plugins"][f"{component.kind} {component.name}"]
        if offer["version"] and offer["source"] != source_hash(type(component)):
            yield f"the source of {offer['package']} is not the same"


def data_hashes(components: Iterable[Component]) -> dict[str, str]:
    return {file.name: file.sha256 for _, file in find_all(list(components), DataFile)}


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("tailrace", *_NUMERICAL)}
