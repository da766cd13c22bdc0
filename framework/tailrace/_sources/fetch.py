"""Downloading a data set. A file is moved into place only when it is complete and its checksum matches."""

import gzip
import hashlib
import logging
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pooch
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

from tailrace._data.catalogue import Dataset, Pinned
from tailrace._data.files import DataFile
from tailrace._errors import StudyError

GITHUB = "https://raw.githubusercontent.com"
_ATTEMPTS = 3
_TIMEOUT_SECONDS = 30


class DownloadError(Exception):
    """The server or the network failed."""


class _Meter:
    """A progress bar for Pooch. It also aborts a download that far exceeds the expected size."""

    def __init__(self, show: Callable[..., None], expected_bytes: int) -> None:
        self.total = 0
        self._show, self._expected_bytes, self._received = show, expected_bytes, 0

    def update(self, size: int) -> None:
        # Pooch counts a short chunk as a whole one, and ends by counting the total again.
        self._received += size
        self._show(completed=self._received)
        if self._received > 2 * self._expected_bytes + 2**20:
            raise DownloadError("the server sent far more than the file has")

    def reset(self) -> None:
        self._received = 0

    def close(self) -> None:
        pass


def fetch(dataset: Dataset, folder: Path, *, mirror: str, replace: bool) -> None:
    """Download a data set into `folder`. Existing files are verified by checksum, and not downloaded again."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    wanted = {
        name: pinned for name, pinned in dataset.files.items() if not _is_downloaded(folder / name, pinned, replace)
    }
    if kept := len(dataset.files) - len(wanted):
        console.print(f"{kept} of {len(dataset.files)} files are there already, and their checksums are right.")
    pooch.get_logger().setLevel(logging.WARNING)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        for number, (name, pinned) in enumerate(wanted.items(), 1):
            task = progress.add_task(name, total=pinned.bytes)
            address = f"{mirror.rstrip('/')}/{dataset.repository}/{dataset.commit}/{quote(pinned.source)}"
            try:
                _download(
                    address,
                    pinned,
                    folder / name,
                    partial(progress.update, task),
                )
            except OSError as error:
                raise StudyError(f"{folder / name}: this file cannot be written: {error.strerror}") from None
            progress.remove_task(task)
            console.print(f"{number} of {len(wanted)}: {name}, {pinned.bytes:,} bytes")


def _is_downloaded(path: Path, pinned: Pinned, replace: bool) -> bool:
    if not path.is_file():
        return False
    try:
        is_right = hashlib.sha256(DataFile(str(path), path.read_bytes()).read_bytes()).hexdigest() == pinned.sha256
    except (OSError, StudyError):
        is_right = False
    if not (is_right or replace):
        raise StudyError(f"{path} is there, and is not the published file. Move it away, or use --replace.")
    return is_right


def _download(address: str, pinned: Pinned, path: Path, show: Callable[..., None]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".fetch-") as scratch, ExitStack() as connections:
        # Pooch leaves the connection of a failed download open.
        hooks = {"response": lambda response, **_: connections.enter_context(response)}
        for attempt in range(1, _ATTEMPTS + 1):
            downloader = pooch.HTTPDownloader(
                progressbar=_Meter(show, pinned.bytes), chunk_size=2**16, timeout=_TIMEOUT_SECONDS, hooks=hooks
            )
            try:
                draft = Path(
                    pooch.retrieve(address, f"sha256:{pinned.sha256}", "draft", scratch, downloader=downloader)
                )
                break
            except (OSError, ValueError, DownloadError) as error:
                # The errors of requests are also OSErrors, but have no errno.
                if isinstance(error, OSError) and error.errno:
                    raise
                if attempt == _ATTEMPTS:
                    raise DownloadError(
                        f"{address}: {_cause(error)}. That was tried {_ATTEMPTS} times, and nothing of it is kept. "
                        "Run this again to go on, or name another copy with --mirror."
                    ) from None
        if path.suffix == ".gz":
            draft.write_bytes(gzip.compress(draft.read_bytes(), compresslevel=6, mtime=0))
        draft.chmod(path.parent.stat().st_mode & 0o666)
        draft.replace(path)


def _cause(error: Exception) -> str:
    response: Any = getattr(error, "response", None)
    if response is not None:
        return f"the server answered {response.status_code} {response.reason}"
    if "hash" in str(error):
        return "its checksum is wrong, so it is corrupt or has been changed"
    causes = {
        "ConnectionError": "no connection could be made or kept",
        "ChunkedEncodingError": "the download broke off",
    }
    return causes.get(type(error).__name__, str(error))
