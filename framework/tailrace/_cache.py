"""Somewhere for Numba to keep what it compiles."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def ensure_a_cache() -> None:
    """Numba tries the package's folder and then the user's cache, and fails if it can write to neither.

    The last resort lasts only as long as the process, since a shared folder would let others plant code in it.
    """
    package = Path(__file__).parent
    if "NUMBA_CACHE_DIR" in os.environ or os.access(package, os.W_OK):
        return
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")).absolute()  # noqa: PTH111 - Path's can raise
    if not os.access(next(folder for folder in (cache, *cache.parents) if os.path.exists(folder)), os.W_OK):  # noqa: PTH110
        os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="tailrace-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
