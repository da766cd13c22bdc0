"""A job as bytes, for a worker that has no files of the user's, and what that worker does with it."""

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
    """The `files` that the job's `content` refers to travel apart, since most jobs share them."""

    content: bytes
    files: Mapping[str, DataFile]


class UndeliverableError(Exception):
    """A job cannot be sent to a worker."""


class Packer:
    """Plugins that are not installed travel as one more file, with their code, since no worker could import them."""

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
        """A module that the code reaches goes too, since a worker would import it without the script's changes."""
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
    """In place of a file, it writes a key. In place of a loose class, the key of their code and a position in it."""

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
    """The outcome, or else why the job cannot be run here. Jobs of one `command` share a workbench."""
    try:
        job: Job = _Unpickler(parcel).load()
    except Exception as error:
        return f"a worker cannot load this case: {describe_failure(error)}. Are its plugins installed there?"
    if different := dict.fromkeys(differences_here(job.case, job.provenance)):
        return f"a worker has other code, so its results could differ: {'; '.join(different)}."
    if getattr(_worker, "command", None) != command:
        _worker.command, _worker.workbench = command, Workbench()
        one_thread()
    return execute(job, _worker.workbench, on_checkpoint)
