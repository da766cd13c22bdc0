"""Serialising a job for a worker that cannot see the user's files, and running it there."""

import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from tailrace._data.files import DataFile
from tailrace._host.context import Arrays
from tailrace._host.registry import Registry
from tailrace._host.source import home_packages
from tailrace._runner.execute import Job, describe_failure, execute
from tailrace._runner.identity import differences_here
from tailrace._runner.pools.base import one_thread
from tailrace._runner.workbench import Workbench
from tailrace_store.rows import EncodedRun

_worker = threading.local()


@dataclass(frozen=True)
class Parcel:
    """A pickled job. The `files` that its `content` refers to are sent separately, since most jobs share them."""

    content: bytes
    files: Mapping[str, DataFile]


class UndeliverableError(Exception):
    """A job cannot be sent to a worker."""


class Packer:
    """Pickles jobs. A worker cannot import a plugin that is not installed, so its code is sent as an extra file."""

    def __init__(self, registry: Registry) -> None:
        self._loose = [offer.component for offer in registry.offers if not offer.version]
        self._modules = {module.__name__ for module in registry.loose_modules}
        self._offers = registry.offers

    def pack(self, job: Job) -> Parcel:
        buffer = io.BytesIO()
        pickler = _Pickler(buffer, self._loose, lambda: self._code)
        try:
            with self._by_value():
                pickler.dump(job)
        except Exception as error:
            cause = describe_failure(error)
            raise UndeliverableError(
                f"this case cannot be sent to a worker: {cause}. Install its plugin, or use one process."
            ) from error
        return Parcel(buffer.getvalue(), pickler.files)

    @cached_property
    def _code(self) -> DataFile:
        return DataFile("plugins", cloudpickle.dumps(self._loose))

    @contextmanager
    def _by_value(self) -> Iterator[None]:
        """Pickle by value the modules that such plugins reach: importing them would lose changes made at run time."""
        installed = {package for offer in self._offers if offer.version for package in home_packages(offer.component)}
        reached = {name for offer in self._offers if not offer.version and offer.reach for name in offer.reach.modules}
        names = self._modules | {component.__module__ for component in self._loose}
        names |= {name for name in reached if name.partition(".")[0] not in installed}
        names -= cloudpickle.list_registry_pickle_by_value()
        modules = [sys.modules[name] for name in names if name in sys.modules]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Replaces each data file with a key, and each uninstalled class with the key of the code file and an index."""

    def __init__(self, buffer: io.BytesIO, loose: Sequence[type], code: Callable[[], DataFile]) -> None:
        super().__init__(buffer)
        self.files: dict[str, DataFile] = {}
        self._loose, self._code = loose, code

    def persistent_id(self, value: object) -> tuple[str, int | None] | None:
        if isinstance(value, DataFile):
            return self._key(value), None
        if isinstance(value, type) and value in self._loose:
            return self._key(self._code()), self._loose.index(value)
        return None

    def _key(self, file: DataFile) -> str:
        key = f"{file.sha256}-{file.name}"
        self.files[key] = file
        return key


class _Unpickler(pickle.Unpickler):
    def __init__(self, parcel: Parcel) -> None:
        super().__init__(io.BytesIO(parcel.content))
        self._files = parcel.files

    def persistent_load(self, reference: Any) -> object:
        key, position = reference
        return self._files[key] if position is None else _classes(self._files[key].content)[position]


@lru_cache(maxsize=1)
def _classes(code: bytes) -> Sequence[type]:
    return list(pickle.loads(code))


def work(parcel: Parcel, command: str, on_checkpoint: Callable[[Arrays], None]) -> EncodedRun | str:
    """Run a job, or return the reason why it cannot run here. Jobs of the same `command` share a workbench."""
    try:
        job: Job = _Unpickler(parcel).load()
    except Exception as error:
        return f"a worker cannot load this case: {describe_failure(error)}. Are its plugins installed there?"
    if different := dict.fromkeys(differences_here(job.case, job.provenance)):
        return f"a worker has different code, so its results could differ: {'; '.join(different)}."
    if getattr(_worker, "command", None) != command:
        _worker.command, _worker.workbench = command, Workbench()
        one_thread()
    return execute(job, _worker.workbench, on_checkpoint)
