"""Timing a command in a process of its own."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = os.environ.get("TAILRACE_DATA") and Path(os.environ["TAILRACE_DATA"]).resolve()
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


def measure(*arguments):
    """Wall seconds, peak GiB and standard output of `python ARGUMENTS`, on one thread."""
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    variables = os.environ | ONE_THREAD
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=variables
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    return time.perf_counter() - started, usage.ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20), output


def sources_of(root):
    """A PYTHONPATH that comes before the installed code."""
    return os.pathsep.join(str(Path(root, folder)) for folder in ("framework", "plugins", "store"))


def sources_at(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return sources_of(folder)


def real_data():
    return DATA or sys.exit("Set TAILRACE_DATA to the folder of real data.")


def machine():
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
