import json
import math
import multiprocessing
import os
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from tailrace_store import filesystem, migrations, pieces
from tailrace_store.codec import to_json
from tailrace_store.database import Database
from tailrace_store.errors import StoreError, StoreWarning
from tailrace_store.filters import RunFilter
from tailrace_store.formats import FORMATS, sqlite_uri
from tailrace_store.reader import Reader
from tailrace_store.records import Metric, Note, SearchResult, Study, Table, Trial
from tailrace_store.tables import Row
from tailrace_store.writer import Writer
from tests.support.writing import a_run, add, write_many

PATH = Path("store.db")
STUDY = Study("study", "text")


def sql(query):
    with closing(sqlite3.connect(PATH)) as connection, connection:
        return connection.execute(query).fetchall()


def test_a_run_comes_back_as_it_went_in():
    run = a_run(
        estimates={"z": Metric(1.5, "GWh", "Energy", 0.5, (1.0, 2.0), True), "a": Metric(2.0)},
        tables={"by_year": Table({"year": [2001, 2002], "name": ["NaN", "=1+1"], "cost": [0.1, 0.2]}, {"cost": "€"})},
        notes=[Note("series.a", "rows dropped", 3)],
        settings={"system": {"use": "x", "tiers": [1, 2]}},
        parameters={"system.units": 3},
    )
    policy = np.arange(6, dtype=np.int8).reshape(2, 3)
    assert add(Writer(PATH, STUDY), run, {"policy": policy}) == run
    store = Reader(PATH)
    assert store.run(run.id) == run
    assert list(store.run(run.id).estimates) == ["z", "a"]
    np.testing.assert_array_equal(store.arrays(run.id)["policy"], policy, strict=True)

    assert sql("SELECT study, case_name, value, standard_error FROM metrics WHERE name = 'z'") == [
        ("study", "case", 1.5, 0.5)
    ]
    assert sql("SELECT key, value FROM settings") == [("system.tiers", "[1, 2]"), ("system.use", "x")]
    assert sql("SELECT row_number, value, unit FROM cells WHERE column_name = 'cost'") == [(0, 0.1, "€"), (1, 0.2, "€")]
    assert sql("SELECT count FROM notes") == [(3,)]


def test_nan_and_the_infinities_survive_and_json_stays_valid():
    odd = {"nan": math.nan, "up": math.inf, "down": -math.inf}
    run = a_run(
        estimates={name: Metric(value) for name, value in odd.items()}, tables={"t": Table({"x": list(odd.values())})}
    )
    add(Writer(PATH, STUDY), run, {"x": np.array(list(odd.values()))})
    stored = Reader(PATH).run(run.id)
    np.testing.assert_equal(stored.metrics, odd)
    np.testing.assert_equal(stored.tables["t"].columns["x"], list(odd.values()))
    exported = json.loads(to_json(stored.metrics), parse_constant=pytest.fail)
    np.testing.assert_equal({name: float(value) for name, value in exported.items()}, odd)
    assert sql("SELECT json_valid(content) FROM result_table") == [(1,)]


def test_a_time_written_in_one_zone_is_found_from_another():
    moment = datetime(2024, 6, 1, 9, 0, tzinfo=ZoneInfo("Pacific/Auckland"))
    add(Writer(PATH, STUDY), a_run(finished_at=moment), {})
    elsewhere = moment.astimezone(ZoneInfo("America/Los_Angeles"))
    (run_id,) = Reader(PATH).runs(RunFilter(since=elsewhere)).columns["id"]
    found = Reader(PATH).run(run_id)
    assert (found.finished_at, found.finished_at.tzinfo) == (moment, UTC)
    assert Reader(PATH).runs(RunFilter(since=elsewhere + timedelta(seconds=1))).columns["id"] == []
    with pytest.raises(StoreError, match="time zone"):
        Reader(PATH).runs(RunFilter(since=moment.replace(tzinfo=None)))


@pytest.mark.parametrize(
    "fault", [{"status": "finished"}, {"notes": [Note("a", None)]}, {"estimates": {"a": Metric("many")}}]
)
def test_a_run_that_is_not_valid_leaves_nothing_behind(fault):
    with pytest.raises(StoreError):
        add(Writer(PATH, STUDY), a_run(**fault), {"policy": np.ones(3)})
    assert sql("SELECT (SELECT count(*) FROM run) + (SELECT count(*) FROM result_array)") == [(0,)]


def test_arrays_are_never_pickled():
    with pytest.raises(TypeError, match="pickle"):
        add(Writer(PATH, STUDY), a_run(), {"policy": np.array([{}])})


def test_a_finished_run_never_changes():
    writer, first = Writer(PATH, STUDY), a_run(estimates={"cost": Metric(1.0)})
    add(writer, first, {})
    assert add(writer, replace(first, estimates={"cost": Metric(2.0)}), {}).metrics == {"cost": 1}
    with pytest.raises(sqlite3.IntegrityError, match="never changes"):
        sql("UPDATE metric SET value = 2")


def test_a_search_keeps_its_trials_in_order_and_its_verdict_through_an_unfinished_repeat():
    writer = Writer(PATH, STUDY)
    trials = [
        Trial({"objective.lambda": weight}, [add(writer, a_run(f"run{weight}{tree}"), {}) for tree in "ba"])
        for weight in (1, 0, 0.5)
    ]
    begun = SearchResult(id="s", study="study", case="case", settings={"use": "grid"}, trials=trials[:1])
    search = replace(begun, trials=trials, status="done", chosen=trials[1], reason="the cheapest")
    for saved, expected in ((begun, begun), (search, search), (begun, search)):
        writer.save_search(saved)
        assert Reader(PATH).searches("study") == [expected]
    assert sql("SELECT run_id FROM trials WHERE chosen ORDER BY 1") == [("run0a",), ("run0b",)]
    assert sql("SELECT method, choice, latest FROM searches") == [("grid", '{"objective.lambda": 0}', 1)]
    with pytest.raises(StoreError, match="FOREIGN KEY"):
        writer.save_search(replace(search, trials=[Trial({}, [a_run("absent")])]))
    assert Reader(PATH).searches("study") == [search]


@pytest.mark.slow
def test_several_writers_create_one_store_and_lose_nothing_beside_a_long_reader():
    context = multiprocessing.get_context("spawn")
    created, reading = context.Barrier(4), context.Barrier(5)
    writers = [context.Process(target=write_many, args=(PATH, name, 15, created, reading)) for name in "abcd"]
    for writer in writers:
        writer.start()
    reading.wait(60)
    with Database(PATH).transaction() as connection:
        count = "SELECT count(*) FROM run"
        at_first = connection.exec_driver_sql(count).scalar()
        reading.wait(60)
        for writer in writers:
            writer.join(60)
        assert connection.exec_driver_sql(count).scalar() == at_first == 0
    assert [writer.exitcode for writer in writers] == [0] * 4
    assert len(Reader(PATH).runs(RunFilter()).columns["id"]) == 4 * 15 + 1
    assert sql("PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize("kind", ["nfs4", "fuse.sshfs", "cifs"])
def test_a_network_file_system_gets_a_warning(monkeypatch, kind):
    mounts = [
        SimpleNamespace(mountpoint=point, fstype=fstype, opts="rw")
        for point, fstype in (("/", "ext4"), (str(Path.cwd()), kind))
    ]
    monkeypatch.setattr(filesystem.psutil, "disk_partitions", lambda all: mounts)
    with pytest.warns(StoreWarning, match="network file system"):
        Writer(PATH, STUDY)
    assert sql("PRAGMA journal_mode") == [("delete",)]
    assert not filesystem.on_network(Path(f"{Path.cwd()}-sibling/store.db"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PATH.write_text("day,load\n" * 100), "not a Tailrace store"),
        (lambda: sql("CREATE TABLE mine (a)"), "SQLite file"),
        (lambda: (Writer(PATH, STUDY), sql("UPDATE alembic_version SET version_num = '9999'")), "format 9999"),
    ],
)
def test_a_file_that_is_not_ours_to_write_is_left_untouched(make, message):
    make()
    before = PATH.read_bytes()
    for opening in (Reader, lambda path: Writer(path, STUDY)):
        with pytest.raises(StoreError, match=message):
            opening(PATH)
    assert PATH.read_bytes() == before
    assert list(Path().iterdir()) == [PATH]


def test_a_path_may_have_any_characters():
    path = Path("a b?c#d%20é.db")
    add(Writer(path, STUDY), a_run(), {})
    assert list(Path().iterdir()) == [path]


def test_the_migrations_build_the_tables_that_the_models_describe():
    revisions = ScriptDirectory(Path(migrations.__file__).parent).walk_revisions()
    assert tuple(script.revision for script in revisions)[::-1] == FORMATS
    with Database(PATH).transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Row.metadata) == []


def test_runs_share_an_array_that_they_both_have():
    writer, data = Writer(PATH, STUDY), np.random.default_rng(0).random(1000)
    for name in "ab":
        add(writer, a_run(name), {"data": data, "own": np.array([name])})
    assert sql("SELECT count(*) FROM array_content") == [(3,)]
    assert [Reader(PATH).arrays(name)["own"].item() for name in "ab"] == ["a", "b"]


@pytest.mark.parametrize("mode", [0o555, 0o777], ids=["in a read-only folder", "in an open folder"])
def test_a_read_only_store_can_be_read_and_nothing_is_left_beside_it(mode):
    # The superuser may write anywhere, so this becomes nobody, who cannot enter pytest's own folders.
    with tempfile.TemporaryDirectory() as folder:
        path, user = Path(folder, "store.db"), os.geteuid()
        add(Writer(path, STUDY), a_run(), {"policy": np.ones(3)})
        expected = Reader(path).run("abc")
        path.chmod(0o444)
        path.parent.chmod(mode)
        os.seteuid(user or 65534)
        try:
            assert Reader(path).run("abc") == expected
            assert Reader(path).query("SELECT count(*) AS n FROM runs").columns == {"n": [1]}
        finally:
            os.seteuid(user)
            path.parent.chmod(0o700)
        assert list(path.parent.iterdir()) == [path]


def test_reading_during_a_write_sees_what_has_landed_and_does_not_wait():
    with Writer(PATH, STUDY).held_open() as writer, closing(sqlite3.connect(PATH)) as other:
        add(writer, a_run(), {})
        other.execute("DELETE FROM study_case")
        assert Reader(PATH).runs(RunFilter()).columns["id"] == ["abc"]


def test_a_store_that_was_cut_short_is_called_damaged():
    add(Writer(PATH, STUDY), a_run(), {})
    PATH.write_bytes(PATH.read_bytes()[:9000])
    with pytest.raises(StoreError, match="damaged"):
        Reader(PATH)


def test_a_checkpoint_gives_its_room_back():
    writer = Writer(PATH, STUDY)
    writer.save_checkpoint("abc", {"cuts": np.random.default_rng(0).random(200_000)})
    assert PATH.stat().st_size > 1_000_000
    add(writer, a_run(), {})
    assert PATH.stat().st_size < 300_000


def test_samples_arrays_and_checkpoints_beyond_sqlites_limit_on_one_value(monkeypatch):
    def limited(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 30_000)
        return connection

    connect, numbers = sqlite3.connect, np.random.default_rng(0).random(50_000)
    monkeypatch.setattr(sqlite3, "connect", limited)
    monkeypatch.setattr(pieces, "MOST_BYTES", 20_000)
    writer = Writer(Path("a.db"), Study("study", "text"))
    writer.save_checkpoint("abcd", {"other": numbers[:1]})
    for count in (50_000, 9000):
        writer.save_checkpoint("abc", {"state": numbers[:count]})
        assert writer.checkpoint("abc")["state"].tolist() == numbers[:count].tolist()
    add(writer, a_run(estimates={"cost": Metric(0.5, samples=numbers.tolist())}), {"policy": numbers[::-1]})
    reader = Reader(Path("a.db"))
    assert list(reader.run("abc").estimates["cost"].samples) == numbers.tolist()
    assert reader.arrays("abc")["policy"].tolist() == numbers[::-1].tolist()
    assert reader.query("SELECT fingerprint FROM checkpoint").columns["fingerprint"] == ["abcd"]


@pytest.mark.parametrize(
    ("path", "uri"),
    [(r"\\host\share\a b.db", "file:////host/share/a%20b.db"), (r"C:\x\a#?.db", "file:///C:/x/a%23%3F.db")],
)
def test_a_windows_path_makes_a_uri_with_no_host(path, uri):
    assert sqlite_uri(PureWindowsPath(path)) == uri
    # Here there is no such file, which SQLite says only once it has accepted the URI.
    with pytest.raises(sqlite3.OperationalError, match="unable to open"):
        sqlite3.connect(f"{uri}?mode=ro", uri=True)
