"""Distinguishing Tailrace's code from a plugin author's."""

import sys
import traceback
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import FrameType


@cache
def shipped_packages() -> frozenset[str]:
    """The packages of the framework, the store and the built-in plugins, whose components read only their settings."""
    entries = (entry for entry in entry_points(group="tailrace") if entry.dist and entry.dist.name == "tailrace")
    return frozenset({"tailrace", "tailrace_store", *(entry.module.partition(".")[0] for entry in entries)})


def authors_line(error: BaseException, *, unless_raised_there: bool = False) -> str:
    """The file and line of the innermost traceback frame in a plugin author's code, or "" if there is none.

    With `unless_raised_there`, the result is also "" if that frame raised the error itself.
    """
    frames = list(traceback.walk_tb(error.__traceback__))
    author_frames = [each for each in frames if _is_author_frame(each[0])]
    if not author_frames or (unless_raised_there and author_frames[-1] is frames[-1]):
        return ""
    return f"{Path(author_frames[-1][0].f_code.co_filename).name}, line {author_frames[-1][1]}"


def _is_author_frame(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    is_installed = "site-packages" in Path(frame.f_code.co_filename).parts
    is_library = package in sys.stdlib_module_names or (is_installed and package not in _plugin_packages())
    return not is_library and package not in shipped_packages()


@cache
def _plugin_packages() -> frozenset[str]:
    return frozenset(entry.module.partition(".")[0] for entry in entry_points(group="tailrace"))
