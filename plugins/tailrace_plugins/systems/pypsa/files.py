"""Reading and writing networks through PyPSA. No other module imports PyPSA."""

import logging
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, TypeAdapter, ValidationError, ValidationInfo

from tailrace import Context, DataFile, DataFolder, StudyError

_KINDS: dict[type, TypeAdapter[Any]] = {kind: TypeAdapter(kind) for kind in (DataFile, DataFolder)}


def _validate_source(value: object, info: ValidationInfo) -> Any:
    causes = []
    for kind in _KINDS.values():
        try:
            return kind.validate_python(value, context=info.context)
        except ValidationError as error:
            causes.append(str(error.errors()[0]["ctx"]["error"]))
    raise ValueError(causes[bool(not Path(str(value)).suffix)])


def _serialise_source(source: DataFile | DataFolder, info: SerializationInfo[Any]) -> Any:
    return _KINDS[type(source)].dump_python(source, context=info.context)


Source = Annotated[
    DataFile | DataFolder,
    PlainValidator(_validate_source, json_schema_input_type=str),
    PlainSerializer(_serialise_source),
]
"""A setting that is written as the path of a netCDF file or of a CSV folder."""


class _LogCollector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(" ".join(record.getMessage().split()))


@contextmanager
def quietly(context: Context) -> Iterator[Any]:
    """Import and yield PyPSA, with its network requests off. Its logged warnings become notes and are not printed."""
    root, logger, collector = logging.getLogger(), logging.getLogger("pypsa"), _LogCollector()
    handlers, level, propagates = root.handlers[:], root.level, logger.propagate
    logger.addHandler(collector)
    logger.propagate = False
    try:
        with warnings.catch_warnings():
            # These concern PyPSA's dependencies, and the user cannot act on them.
            for category in (DeprecationWarning, FutureWarning, RuntimeWarning):
                warnings.simplefilter("ignore", category)
            try:
                import pypsa
            except ModuleNotFoundError:
                raise StudyError("reading a network needs PyPSA: pip install 'tailrace[pypsa]'") from None
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
    finally:
        logger.removeHandler(collector)
        # Creating a Network reconfigures the root logger, so restore it.
        logger.propagate, root.handlers[:] = propagates, handlers
        root.setLevel(level)
        for text in dict.fromkeys(collector.messages):
            context.note(f"PyPSA says: {text[:400]}")


def read_network(pypsa: Any, source: DataFile | DataFolder) -> Any:
    network = pypsa.Network()
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(source, DataFolder) and "buses.csv" not in source:
            raise StudyError(f"{source.name}: this folder has no buses.csv, so it is not a PyPSA network.")
        files = {"network.nc": source} if isinstance(source, DataFile) else source
        for name, file in files.items():
            if "/" not in name:
                Path(folder, name).write_bytes(file.read_bytes())
        try:
            if isinstance(source, DataFile):
                network.import_from_netcdf(Path(folder, "network.nc"))
            else:
                network.import_from_csv_folder(folder)
        except Exception as error:  # PyPSA's readers raise many types of exception.
            cause = " ".join(str(error).replace(folder, "").split())[:300]
            raise StudyError(f"{source.name}: PyPSA cannot read this: {type(error).__name__}: {cause}") from error
    if network.c.buses.static.empty:
        raise StudyError(f"{source.name}: this has no buses, so it is not a PyPSA network.")
    return network


def is_network(value: object) -> bool:
    return "pypsa" in sys.modules and isinstance(value, sys.modules["pypsa"].Network)


def as_netcdf(network: Any) -> bytes:
    with quietly(Context()), tempfile.TemporaryDirectory() as folder:
        network.export_to_netcdf(path := Path(folder, "network.nc"))
        return path.read_bytes()
