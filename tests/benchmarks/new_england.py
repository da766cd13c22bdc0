"""The New England study from raw files to stored results, as a user runs it."""

import json
import statistics
import tempfile
from pathlib import Path

from tests.benchmarks.measure import ROOT, machine, measure, real_data

REPEATS = 3


def main():
    command = ["-m", "tailrace", "run", ROOT / "studies/real/thermal-new-england.toml", "--data", real_data(), "--json"]
    with tempfile.TemporaryDirectory() as folder:
        measure(*command, "--store", Path(folder, "compiling.db"))
        fresh = [measure(*command, "--store", Path(folder, f"{repeat}.db")) for repeat in range(REPEATS)]
        three = [f"--case={case}" for case in ("neutral", "cvar-90", "cvar-99")]
        first = [measure(*command, *three, "--store", Path(folder, f"three-{repeat}.db")) for repeat in range(REPEATS)]
        reused = [measure(*command, "--store", Path(folder, "0.db")) for _ in range(REPEATS)]
    print(f"thermal-new-england ({machine()}); the median time and the greatest memory of {REPEATS}")
    for name, runs in (("three cases", first), ("all cases", fresh), ("all reused", reused)):
        seconds, memory, _ = zip(*runs, strict=True)
        print(f"  {name:12} {statistics.median(seconds):5.1f} s  {max(memory):.2f} GiB")
    for run in json.loads(fresh[-1][2])["runs"]:
        print(
            "  {:16} solved in {solve_seconds:.3f} s, by {solves:.0f} mean-cost solves".format(
                run["case"], **run["metrics"]
            )
        )


if __name__ == "__main__":
    main()
