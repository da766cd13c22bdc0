"""Finding a writable folder for Numba's compilation cache."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def ensure_a_cache() -> None:
    """Give Numba a temporary cache if neither the package's folder nor the user's cache is writable.

    Numba would otherwise fail. The temporary folder is private and is removed at exit, because other users could plant
    code in a shared one.
    """
    package = Path(__file__).parent
    if "NUMBA_CACHE_DIR" in os.environ or os.access(package, os.W_OK):
        return
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")).absolute()  # noqa: PTH111 - Path's can raise
    if not os.access(next(folder for folder in (cache, *cache.parents) if os.path.exists(folder)), os.W_OK):  # noqa: PTH110
        os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="tailrace-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
