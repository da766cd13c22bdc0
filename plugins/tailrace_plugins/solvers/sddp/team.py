"""A thread pool for many small batches of short tasks."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

Task = Callable[[], None]


class Team:
    """Runs tasks on `threads` threads, the caller's included. The others start when needed, and end with the team."""

    def __init__(self, threads: int) -> None:
        self._helpers = threads - 1
        self._pool = ThreadPoolExecutor(max(self._helpers, 1), "sddp")

    def run(self, tasks: Sequence[Task]) -> None:
        """Run all the tasks. If several fail, raise the error of the first in order, as one thread would."""
        if len(tasks) < 2 or not self._helpers:
            for task in tasks:
                task()
            return
        waiting, errors = iter(list(enumerate(tasks))), dict[int, Exception]()
        helping = [self._pool.submit(_work, waiting, errors) for _ in range(min(self._helpers, len(tasks) - 1))]
        try:
            _work(waiting, errors)
        finally:
            list(waiting)  # Drain the queue, so that no task starts after Ctrl-C.
        for helper in helping:
            if not helper.cancel():
                helper.result()
        if errors:
            raise errors[min(errors)]


def _work(waiting: Iterator[tuple[int, Task]], errors: dict[int, Exception]) -> None:
    for position, task in waiting:
        try:
            task()
        except Exception as error:
            errors[position] = error
            return
