"""The progress display of a running study."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as LiveProgress

from tailrace._report.numbers import parameters_text
from tailrace_store.records import Note, Run


def describe_note(note: Note) -> str:
    return f"{note.source}: {note.text}" if note.count is None else f"{note.source}: {note.text}: {note.count:,}"


class Progress:
    """A live line on a terminal, and a plain line for each note and finished run, all on standard error."""

    def __init__(self, *, shown: bool) -> None:
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, emoji=False, highlight=False, soft_wrap=True
        )
        self._live = LiveProgress(
            SpinnerColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            transient=True,
            disable=not (shown and self._console.is_terminal),
        )
        self._task = self._live.add_task("", total=None)
        self._expected = 0
        self._shown = shown
        self._printed: set[Note] = set()

    @contextmanager
    def showing(self) -> Iterator[None]:
        with self._live:
            yield

    def expect(self, runs: int) -> None:
        """Add `runs` to the expected total."""
        self._expected += runs
        self._live.update(self._task, total=self._expected)

    def doing(self, text: str) -> None:
        self._live.update(self._task, description=text)

    def warn(self, text: str) -> None:
        self._console.print(f"warning: {text}", style="yellow")

    def note(self, note: Note) -> None:
        """Print a note once, however many cases share it. Warnings are printed by `finished`, with the run's name."""
        if note not in self._printed and not note.warning:
            self._printed.add(note)
            self._console.print(f"note: {describe_note(note)}", style="dim")

    def finished(self, run: Run, *, with_parameters: bool, quietly: bool = False) -> None:
        if not self._shown:
            return
        name = f"{run.case}, {parameters_text(run.parameters)}" if with_parameters else run.case
        for note in run.notes:
            self.note(note)
            if note.warning:
                self.warn(f"{name}: {describe_note(note)}")
        self._live.advance(self._task)
        if quietly and run.status == "done":
            return
        seconds = (run.finished_at - run.started_at).total_seconds()
        outcome = f"{run.status}, reused" if run.reused else f"{run.status} in {seconds:.1f} s"
        self._console.print(f"{name}: {outcome}", style=None if run.status == "done" else "red")
