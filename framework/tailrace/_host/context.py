"""What a component may ask of the run that it is part of."""

import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from tailrace._data.series import Series
from tailrace_store.records import Note

Arrays = Mapping[str, NDArray[Any]]


class RunId(str):
    """A setting of this type names an earlier run in the store, whose arrays `Context.stored_arrays` then gives."""

    __slots__ = ()

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(cls, core_schema.str_schema(min_length=1))


class Context:
    """What the runner passes to each method of a component. In a test, `Context()` will do.

    Attributes:
        rng: The component's random numbers. They depend only on the study's seed and the component's place in it, so
            all cases use common random numbers. For an input model or a solver they also depend on the replication.
        series: The series that the component's `SeriesName` settings name.
        untimed_seconds: The time spent in `untimed` blocks.
        notes: What `note` and `warn` have recorded.
        resumed: For a solver, the last checkpoint of an interrupted attempt at the same run.
        threads: How many threads a solver and its policy may use. No result may depend on it.

    Example:
        >>> context = tailrace.Context(seed=1)
        >>> context.note("rows with no value", 3)
        >>> [(note.text, note.count) for note in context.notes]
        [('rows with no value', 3)]
    """

    def __init__(
        self,
        source: str = "",
        *,
        seed: int = 0,
        replication: int = 0,
        series: Mapping[str, Series] | None = None,
        on_progress: Callable[[str], None] | None = None,
        stored_arrays: Mapping[str, Arrays] | None = None,
        on_checkpoint: Callable[[Arrays], None] | None = None,
        resumed: Arrays | None = None,
        threads: int = 1,
    ) -> None:
        self.rng = np.random.default_rng([seed, zlib.crc32(source.encode()), replication])
        self.series: Mapping[str, Series] = series or {}
        self.notes: list[Note] = []
        self.untimed_seconds = 0.0
        self.resumed = resumed
        self.threads = threads
        self._stored_arrays, self._on_checkpoint = stored_arrays or {}, on_checkpoint
        self._source = source
        self._on_progress = on_progress

    def note(self, text: str, count: int | None = None) -> None:
        """Show a note to the user, and store it with the run.

        Args:
            text: What happened, or what is counted.
            count: How many. With a count of zero, the note is left out.
        """
        if count != 0:
            self.notes.append(Note(self._source, text, None if count is None else int(count)))

    def warn(self, text: str) -> None:
        """Like `note`, for anything that casts doubt on the results. Warnings are shown beside them."""
        self.notes.append(Note(self._source, text, warning=True))

    def progress(self, text: str) -> None:
        """Say what is going on, in the progress display."""
        if self._on_progress:
            self._on_progress(text)

    def checkpoint(self, arrays: Arrays) -> None:
        """Save a solver's state. If the run is interrupted, the next attempt gets it as `resumed`."""
        if self._on_checkpoint:
            self._on_checkpoint(arrays)

    def stored_arrays(self, run_id: RunId) -> Arrays:
        """The arrays of an earlier run that one of the component's settings names."""
        return self._stored_arrays[run_id]

    @contextmanager
    def untimed(self, text: str) -> Iterator[None]:
        """Leave the work in this block, such as compiling, out of `solve_seconds`. `text` is shown as progress."""
        self.progress(text)
        started = time.perf_counter()
        yield
        self.untimed_seconds += time.perf_counter() - started
