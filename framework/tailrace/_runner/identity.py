"""What decides a run's result, and the hash of it."""

import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from typing import Any

from tailrace._data.files import DataFile
from tailrace._host.component import Component, find_all
from tailrace._host.registry import Registry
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


def data_hashes(components: Iterable[Component]) -> dict[str, str]:
    return {file.name: file.sha256 for _, file in find_all(list(components), DataFile)}


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("tailrace", *_NUMERICAL)}
