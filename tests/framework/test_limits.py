"""What is too large is refused before room is made for it."""

import gzip
import io
import tomllib
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tests.support.studies import SMALL, built_in, read, write_study


def refused(attempt, message):
    tracemalloc.start()
    try:
        with pytest.raises((tailrace.StudyError, ValueError), match=message):
            attempt()
        return tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


def table(path):
    return lambda: read("table", path=path, column="x", time="t", unit="MW")


@pytest.mark.slow
def test_large_files():
    with Path("huge.csv").open("wb") as sparse:
        sparse.truncate(2**30)
    assert refused(table("huge.csv"), "huge.csv: .*1,024 MiB.*512 MiB")
    assert refused(lambda: tailrace.validate("huge.csv"), "huge.csv: .*16 MiB")
    Path("huge.csv").unlink()
    Path("bomb.csv.gz").write_bytes(gzip.compress(b"0" * 2**23) * 200)
    assert refused(table("bomb.csv.gz"), "bomb.csv.gz: .*512 MiB")


def test_a_workbook_that_would_unpack_to_too_much():
    with zipfile.ZipFile("bomb.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.infolist()[0].file_size = 2**30
    assert refused(table("bomb.xlsx"), "bomb.xlsx: .*1,024 MiB")


def test_an_array_whose_header_claims_too_much():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 3})
    with zipfile.ZipFile("mdp.npz", "w") as archive:
        archive.writestr("cost.npy", header.getvalue())
    assert refused(lambda: built_in("tabular", path="mdp.npz").build(None, tailrace.Context()), "1,000,000,000,000")


@pytest.mark.parametrize(
    ("study", "overrides", "message"),
    [
        ("study.toml", {"system.units": 10**9}, r"system.units: .*\b100000\b"),
        ("study.toml", {"system.units": 10**5, "system.ramp_up": 1000}, "system: .*100,001"),
        ("study.toml", {"evaluators.monte-carlo.paths": 10**9}, "evaluators.1.*1,000,000,000"),
        ("reservoir-demo", {"system.storage_blocks": 10**6}, "system: .*1,000,001"),
        ("thermal-demo", {"series.demand.years": 10**6}, "series.demand.years: .*1000000"),
        ("hydrothermal-demo", {"input.stages": 5000, "input.outcomes": 10**5}, "input.*10,000,000"),
        ("hydrothermal-demo", {"evaluators.monte-carlo.paths": 10**9}, "evaluators.0.*1,000,000,000"),
        ("hydrothermal-demo", {"solver": {"use": "extensive-form"}}, "solver.*most_variables"),
    ],
)
@pytest.mark.slow
def test_large_models(study, overrides, message):
    write_study(SMALL)
    with pytest.raises(tailrace.StudyError):  # This loads the libraries, whose memory is not the model's.
        tailrace.validate(study, overrides=overrides)
    assert refused(lambda: tailrace.validate(study, overrides=overrides), message)


def test_a_table_of_too_many_rows_is_refused_before_it_is_unpacked():
    Path("long.csv.gz").write_bytes(gzip.compress(b"t,x\n") + gzip.compress(b"2020-01-01,1\n" * 10**6) * 36)
    read("table", path=write_study() and "load.csv", column="load", time="day", unit="MW")  # This loads the libraries.
    assert refused(table("long.csv.gz"), "long.csv.gz: .*20,000,000")


def test_placing_a_typo_parses_the_file_no_more_than_once_again(monkeypatch):
    numbers = "".join(f"  {at}, # ] = [\n" for at in range(3000))
    text = SMALL.replace("[0.25, 0.5, 0.75]", f"[\n{numbers}]").replace("outcomes", "outcmes")
    parsed, loads = [], tomllib.loads
    monkeypatch.setattr(tomllib, "loads", lambda text: parsed.append(len(text)) or loads(text))
    line = text[: text.index("outcmes")].count("\n") + 1
    with pytest.raises(tailrace.StudyError, match=f"line {line}: input.outcmes"):
        tailrace.validate(write_study(text))
    assert sum(parsed) < 2 * len(text)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("a" + ".a" * 50_000 + " = 1", " 32 "),
        ("[a" + '."a"' * 2000 + "]", " 32 "),
        ("a = " + "{ b = " * 400 + "1" + " }" * 400, " 32 "),
        ("a = " + "{ b.b.b.b = " * 30 + "1" + " }" * 30, " 64 "),
        ("units = " + "9" * 5000, " 250 "),
        ("units = 0x" + "f" * 5000, " 250 "),
    ],
    ids=lambda value: value[:12],
)
def test_a_study_that_is_too_deep_or_has_too_long_a_number(cli, entry, message):
    done = cli("run", write_study(SMALL.replace("units = 6", entry)))
    assert (done.exit_code, "study.toml: " in done.stderr, message in done.stderr) == (2, True, True)
    done = cli("run", write_study(), "--set", f"system.{entry}")
    assert (done.exit_code, "--set system." in done.stderr) == (2, True)
