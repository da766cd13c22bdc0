"""Settings that name data files: finding, reading and hashing them."""

import glob
import gzip
import hashlib
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, GetCoreSchemaHandler, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from tailrace._data.catalogue import SOURCES_ELSEWHERE, dataset_with
from tailrace._data.text import decode
from tailrace._errors import StudyError, suggest

MOST_BYTES = 512 * 2**20
_MOST_LINES = 20_000_000
_MOST_FILES = 1000
_IS_CSV = re.compile(r"(?i)\.csv(\.gz)?$")
_SPLIT_IT = "Split it, or keep only the part that you need."
BY_CONTENT = object()
"""Dumped with this as pydantic's context, a file is its hash, and not its name."""
_GZIP_MARK = b"\x1f\x8b"


@dataclass(frozen=True)
class DataFile:
    """A setting of this type is written as a path, and holds the file's content.

    The content is read once, when the study is checked, so a run's id covers exactly the data that it used.

    Attributes:
        name: The path as the study wrote it, for messages.
        content: The bytes as they are on disk.

    Example:
        >>> tailrace.DataFile("units.csv", b"name,mw").read_text()
        'name,mw'
    """

    name: str
    content: bytes = field(repr=False)

    @cached_property
    def sha256(self) -> str:
        """The hash of the content."""
        return hashlib.sha256(self.content).hexdigest()

    def read_bytes(self) -> bytes:
        """The content, unpacked if it is gzipped."""
        is_packed = self.content.startswith(_GZIP_MARK)
        try:
            # A gzip file's own word for its size cannot be trusted, so it is measured first, and nothing is kept.
            with gzip.open(io.BytesIO(self.content)) if is_packed else io.BytesIO(self.content) as stream:
                self._measure(iter(partial(stream.read, 2**20), b""))
            return gzip.decompress(self.content) if is_packed else self.content
        except (OSError, EOFError, zlib.error) as error:
            raise StudyError(f"{self.name}: this gzip file is damaged: {error}") from None

    def _measure(self, chunks: Iterable[bytes]) -> None:
        size, line_feeds, returns, is_text = 0, 0, 0, True
        for chunk in chunks:
            is_text &= b"\0\0" not in chunk[:1000]
            size, line_feeds, returns = size + len(chunk), line_feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
            if size > MOST_BYTES:
                raise StudyError(f"{self.name}: {_too_large('unpacked, this is over the limit')}")
            if is_text and (line_feeds or returns) > _MOST_LINES:
                raise StudyError(f"{self.name}: this has over {_MOST_LINES:,} rows, which is the limit. {_SPLIT_IT}")

    def open_zip(self, most_bytes: int = MOST_BYTES) -> zipfile.ZipFile:
        """The content as a zip archive, which is refused if it would unpack to too much."""
        try:
            archive = zipfile.ZipFile(io.BytesIO(self.read_bytes()))
        except zipfile.BadZipFile as error:
            raise StudyError(f"{self.name}: this is damaged, or is not a zip archive: {error}") from None
        if (size := sum(member.file_size for member in archive.infolist())) > most_bytes:
            raise StudyError(
                f"{self.name}: {_too_large(f'unpacked, this is {size / 2**20:,.0f} MiB, over the limit', most_bytes)}"
            )
        return archive

    def read_text(self, encoding: str | None = None) -> str:
        """The content as text, with plain line ends and no byte-order mark."""
        remedy = 'Save it as UTF-8, or give its encoding, such as encoding = "cp1252"'
        return decode(self.read_bytes(), self.name, encoding, remedy=remedy)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(
            _one_file,
            json_schema_input_schema=core_schema.str_schema(),
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda file, info: file.sha256 if info.context is BY_CONTENT else file.name, info_arg=True
            ),
        )


class DataFolder(dict[str, DataFile]):
    """A setting of this type is written as a folder's path, and holds the CSV files in it and its subfolders.

    It maps each path within the folder, without any ".gz", to a `DataFile`. Those paths are part of a run's id.
    """

    name = ""
    """The path as the study wrote it."""

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        def written(folder: DataFolder, info: Any) -> object:
            return {name: file.sha256 for name, file in folder.items()} if info.context is BY_CONTENT else folder.name

        return core_schema.with_info_plain_validator_function(
            _one_folder,
            json_schema_input_schema=core_schema.str_schema(),
            serialization=core_schema.plain_serializer_function_ser_schema(written, info_arg=True),
        )


class Finder:
    """Looks for files in some folders, in order. The cases of a study share one, so each file is read once.

    `held` is asked first, for data that came from Python and is on no disk.
    """

    def __init__(self, folders: Sequence[Path], held: Callable[[str], DataFile | None] = lambda name: None) -> None:
        self.folders, self._held = folders, held
        self._found: dict[str, list[DataFile]] = {}
        self._listed: dict[str, DataFolder] = {}

    def find(self, pattern: str) -> list[DataFile]:
        """The files that match a path or wildcard pattern, in the first folder that has any, by name."""
        if pattern not in self._found:
            self._found[pattern] = [file] if (file := self._held(pattern)) else self._search(pattern)
        return self._found[pattern]

    def folder(self, path: str) -> DataFolder:
        if path not in self._listed:
            self._listed[path] = self._list(Path(os.path.expanduser(path)))  # noqa: PTH111 - as below
            self._listed[path].name = path
        return self._listed[path]

    def _list(self, path: Path) -> DataFolder:
        found = next((folder / path for folder in self.folders if (folder / path).is_dir()), None)
        if found is None:
            if any((folder / path).exists() for folder in self.folders):
                raise ValueError(f"{path.as_posix()!r} is a file, and this setting takes a folder.")
            raise ValueError(self._not_found(path, "folder"))
        names = (name for name in glob.iglob("**", root_dir=found, recursive=True) if _IS_CSV.search(name))  # noqa: PTH207 - Path's takes hidden files
        paths = sorted(map(Path, islice(names, _MOST_FILES + 1)))
        if not 0 < len(paths) <= _MOST_FILES:
            raise ValueError(f"the folder {found} has {f'over {_MOST_FILES:,}' if paths else 'no'} CSV files.")
        files = DataFolder()
        for relative in paths:
            if (name := relative.as_posix().removesuffix(".gz")) in files:
                raise ValueError(f"the folder {found} has both {name} and {name}.gz. Keep one.")
            files[name] = _read((path / relative).as_posix(), found / relative)
        return files

    def _search(self, pattern: str) -> list[DataFile]:
        expanded = os.path.expanduser(pattern)  # noqa: PTH111 - Path's version raises on an unknown user
        for folder in self.folders:
            if (folder / expanded).is_file():
                return [_read(pattern, folder / expanded)]
            names = sorted(glob.glob(expanded, root_dir=folder))  # noqa: PTH207 - Path's refuses absolute patterns
            if files := [_read(Path(name).as_posix(), folder / name) for name in names if (folder / name).is_file()]:
                return files
        raise ValueError(self._not_found(Path(expanded)))

    def _not_found(self, path: Path, kind: str = "file") -> str:
        where = "" if path.is_absolute() else f" in {' or '.join(str(folder.absolute()) for folder in self.folders)}"
        missing = f"there is no {kind} {path.as_posix()!r}{where}."
        if dataset := dataset_with(path.as_posix() + "/*" * (kind == "folder")):
            return (
                f"{missing} Download it with `tailrace data fetch {dataset} --data DIR`, and name that folder "
                "with --data or TAILRACE_DATA."
            )
        if source := SOURCES_ELSEWHERE.get(path.as_posix()):
            return f"{missing} It comes from {source}. Save it in a folder, and name that with --data or TAILRACE_DATA."
        for folder in self.folders:
            hint = suggest(
                path.name,
                (entry.name for entry in (folder / path).parent.glob("*") if entry.is_file() == (kind == "file")),
            )
            if hint.startswith("Did"):
                return f"{missing} {hint}"
        return missing if path.is_absolute() else f"{missing} Name the folder that has it with --data or TAILRACE_DATA."


def _read(name: str, path: Path) -> DataFile:
    try:
        if (size := path.stat().st_size) > MOST_BYTES:
            raise ValueError(f"{path}: {_too_large(f'this is {size / 2**20:,.0f} MiB, over the limit')}")
        return DataFile(name, path.read_bytes())
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None


def _too_large(cause: str, most_bytes: int = MOST_BYTES) -> str:
    return f"{cause} of {most_bytes / 2**20:,.0f} MiB. {_SPLIT_IT}"


def _find(value: object, info: ValidationInfo) -> list[DataFile]:
    if isinstance(value, DataFile):
        return [value]
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"this should be a path in quotes, not {value!r}")
    # A component that is made in Python, outside any study, looks in the working folder.
    finder = info.context if isinstance(info.context, Finder) else Finder([Path()])
    return finder.find(os.fspath(value))


def _one_folder(value: object, info: ValidationInfo) -> DataFolder:
    if isinstance(value, DataFolder):
        return value
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"this should be a folder's path in quotes, not {value!r}")
    return (info.context if isinstance(info.context, Finder) else Finder([Path()])).folder(os.fspath(value))


def _one_file(value: object, info: ValidationInfo) -> DataFile:
    files = _find(value, info)
    if len(files) > 1:
        raise ValueError(f"{value!r} matches {len(files)} files, and this setting takes one")
    return files[0]


def _many_files(value: object, info: ValidationInfo) -> list[DataFile]:
    patterns = value if isinstance(value, list) else [value]
    if not patterns:
        raise ValueError("this should name at least one file")
    return list({file.name: file for pattern in patterns for file in _find(pattern, info)}.values())


DataFiles = Annotated[list[DataFile], BeforeValidator(_many_files, json_schema_input_type=str | list[str])]
"""A setting that is written as a path, a wildcard pattern, or a list of those."""
