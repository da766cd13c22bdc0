"""Reading and writing networks, which PyPSA itself does. Only this module imports it."""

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


def _found(value: object, info: ValidationInfo) -> Any:
    causes = []
    for kind in _KINDS.values():
        try:
            return kind.validate_python(value, context=info.context)
        except ValidationError as error:
            causes.append(str(error.errors()[0]["ctx"]["error"]))
    raise ValueError(causes[bool(not Path(str(value)).suffix)])


def _written(source: DataFile | DataFolder, info: SerializationInfo[Any]) -> Any:
    return _KINDS[type(source)].dump_python(source, context=info.context)


Source = Annotated[DataFile | DataFolder, PlainValidator(_found, json_schema_input_type=str), PlainSerializer(_written)]
"""A setting that is written as the path of a netCDF file or of a CSV folder."""


class _Keeper(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.said: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.said.append(" ".join(record.getMessage().split()))


@contextmanager
def quietly(context: Context) -> Iterator[Any]:
    """Gives PyPSA, with its check for updates off. What it logs becomes notes, and is not printed."""
    root, logger, keeper = logging.getLogger(), logging.getLogger("pypsa"), _Keeper()
    handlers, level, propagates = root.handlers[:], root.level, logger.propagate
    logger.addHandler(keeper)
    logger.propagate = False
    try:
        with warnings.catch_warnings():
            # They are about its libraries' later versions.
            for category in (DeprecationWarning, FutureWarning, RuntimeWarning):
                warnings.simplefilter("ignore", category)
            try:
                import pypsa
            except ModuleNotFoundError:
                raise StudyError("reading a network needs PyPSA: pip install 'tailrace[pypsa]'") from None
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
    finally:
        logger.removeHandler(keeper)
        # A new network sets up the whole program's logging.
        logger.propagate, root.handlers[:] = propagates, handlers
        root.setLevel(level)
        for text in dict.fromkeys(keeper.said):
            context.note(f"PyPSA says: {text[:400]}")


def read_network(pypsa: Any, source: DataFile | DataFolder) -> Any:
    network = pypsa.Network()
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(source, DataFolder) and "buses.csv" not in source:
            raise StudyError(f"{source.name}: this folder has no buses.csv, so it is no PyPSA network.")
        files = {"network.nc": source} if isinstance(source, DataFile) else source
        for name, file in files.items():
            if "/" not in name:
                Path(folder, name).write_bytes(file.read_bytes())
        try:
            if isinstance(source, DataFile):
                network.import_from_netcdf(Path(folder, "network.nc"))
            else:
                network.import_from_csv_folder(folder)
        except Exception as error:  # Its readers raise many kinds.
            cause = " ".join(str(error).replace(folder, "").split())[:300]
            raise StudyError(f"{source.name}: PyPSA cannot read this: {type(error).__name__}: {cause}") from error
    if network.c.buses.static.empty:
        raise StudyError(f"{source.name}: this has no buses, so it is no PyPSA network.")
    return network


def is_network(value: object) -> bool:
    return "pypsa" in sys.modules and isinstance(value, sys.modules["pypsa"].Network)


def as_netcdf(network: Any) -> bytes:
    with quietly(Context()), tempfile.TemporaryDirectory() as folder:
        network.export_to_netcdf(path := Path(folder, "network.nc"))
        return path.read_bytes()
