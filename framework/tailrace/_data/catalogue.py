"""The public data sets that Tailrace can download."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

SOURCES_ELSEWHERE = {
    "rts-gmlc/hourly-by-area-mw.csv": "the day-ahead series of GridMod/RTS-GMLC on GitHub, summed by area",
    "rts79/load.csv": "the IEEE's test system of 1979, as gen-adequacy on PyPI tabulates it",
    "rts79/units.csv": "the IEEE's test system of 1979, in RELIABILITY of GridMod/RTS-GMLC on GitHub",
    "denmark/entsoe_total_load_DK2_2023.csv": "the ENTSO-E Transparency Platform, as DK2's Total Load in 2023, in UTC",
    "prices/PJM.csv.gz": "PJM's hourly day-ahead prices, 2011 to 2018, as date;hour;price with no header",
    "schwartz_smith/stitched_futures.csv": "the R package NFCP, as SS_oil$stitched_futures with a column of dates",
    "ethanol/d1-10ethanolprofitability.xlsx": "Iowa State Extension's Ag Decision Maker, as its file D1-10",
    "ethanol/ethanol.json": 'the EIA\'s weekly US ethanol stocks, as {"stocks": [{"d": DATE, "v": KBBL}, ...]}',
    "prices/PNGASEUUSDM.csv": "FRED, as the series PNGASEUUSDM",
}
"""The files that studies/real reads and that have no open licence or no public copy, so are not offered."""


@dataclass(frozen=True)
class Pinned:
    """A file's path in its repository, and what it must be."""

    source: str
    bytes: int
    sha256: str


@dataclass(frozen=True)
class Dataset:
    """`files` are by their path in the data folder."""

    description: str
    credit: str
    licence: str
    repository: str
    commit: str
    files: Mapping[str, Pinned]


@cache
def catalogue() -> dict[str, Dataset]:
    content = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return {
        name: Dataset(**table | {"files": {path: Pinned(**pinned) for path, pinned in table["files"].items()}})
        for name, table in content.items()
    }


def dataset_with(pattern: str) -> str | None:
    """The set that has a file which a study's path asks for, by its folder too."""
    folder = pattern.partition("/")[0]
    for name, dataset in catalogue().items():
        if any(path.startswith(f"{folder}/") and fnmatchcase(path, pattern) for path in dataset.files):
            return name
    return None
