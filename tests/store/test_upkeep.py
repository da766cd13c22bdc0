"""Tagging, deleting, backing up and merging, which lose nothing even if they are killed."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import tailrace
from tailrace._cli.main import main
from tailrace_store import pieces
from tailrace_store.errors import StoreWarning
from tailrace_store.reader import Reader
from tailrace_store.records import Metric, Study
from tailrace_store.writer import Writer
from tests.store.formats.make import contents
from tests.store.test_formats import format_of, holds, unpacked
from tests.support import pairings, toy
from tests.support.writing import a_run, add

TUNE = 'use = "tune"\nstart = { system.x = 0.9 }\nsteps = 2\n'


def dump(path="tailrace.db"):
    """Every row, in no order."""
    toy.stored(path)
    with closing(sqlite3.connect(path)) as store:
        return {line for line in store.iterdump() if line.startswith("INSERT")}


def one(x, name="toy", **options):
    return toy.run("", system={"x": x, "ballast_bytes": int(x * 1e6)}, overrides={"name": name}, **options).runs[0]


def test_tags_find_runs_and_stay_text(cli):
    first, second = one(0.1), one(0.2)
    for run, tag in ((first.id[:6], "board '; --"), ("toy/base", "draft"), (second.id, "board '; --")):
        assert cli("tag", run, tag).exit_code == 0
    listed = json.loads(cli("runs", "--tag", "draft", "--json").stdout)
    assert [(each["id"], each["tags"]) for each in listed] == [(second.id, "board '; --, draft")]
    store = tailrace.Store()
    store.tag(second.id, "board '; --", remove=True)
    assert store.runs(tag="board '; --")["id"].tolist() == [first.id]
    assert "'draft'" in cli("runs", "--tag", "drafd").stderr
    assert [cli("tag", first.id, *each).exit_code for each in (["draft", "--remove"], [" "])] == [2, 2]


def test_training_runs_are_listed_only_on_request(cli):
    toy.run(TUNE)
    assert [len(json.loads(cli("runs", "--json", *more).stdout)) for more in ([], ["--training"])] == [2, 6]
    assert [len(tailrace.Store().runs(training=own)) for own in (False, True)] == [2, 6]


def test_deleting_asks_and_then_leaves_the_store_as_if_the_run_had_never_been():
    one(0.1)
    before, size = dump(), Path("tailrace.db").stat().st_size
    doomed = one(2.0)
    tailrace.Store().tag(doomed.id, "mine")
    for answer in ("n\n", ""):
        refused = CliRunner().invoke(main, ["delete", doomed.id[:6]], input=answer)
        assert (refused.exit_code, doomed.id in refused.stdout, len(toy.stored())) == (1, True, 2)
    assert CliRunner().invoke(main, ["delete", doomed.id[:6]], input="y\n").exit_code == 0
    assert dump() == before
    assert Path("tailrace.db").stat().st_size < size + 50_000


def test_a_study_goes_but_for_the_runs_that_another_shares():
    shared, unshared = one(0.1, "old"), one(0.2, "old")
    one(0.1, "new")
    store = tailrace.Store()
    assert store.delete("old", dry_run=True).set_index("id")["run"].to_dict() == {
        shared.id: "kept for another case",
        unshared.id: "deleted",
    }
    assert len(store.runs()) == 3
    store.delete("old")
    assert store.runs()[["id", "study"]].values.tolist() == [[shared.id, "new"]]
    assert len(store.arrays(shared.id)["ballast"]) == 100_000


def test_a_trial_goes_only_with_its_search(cli):
    runs = toy.run(toy.grid(3)).runs
    refused = cli("delete", runs[0].id, "--yes")
    assert (refused.exit_code, "toy/base" in refused.stderr, len(toy.stored())) == (2, True, 3)
    assert cli("delete", "toy/base", "--yes").exit_code == 0
    assert len(dump()) == 1  # The format's number.


@pytest.mark.filterwarnings("ignore::tailrace_store.errors.StoreWarning")
@pytest.mark.parametrize("is_old", [False, True])
def test_a_run_that_another_builds_on_goes_only_with_it(is_old):
    pairings.write_files()
    study = pairings.study("stochoptformat", "mean", None, "sddp", [])
    basis = tailrace.run(study).runs[0]
    later = tailrace.run(study, overrides={"solver.start_from": basis.id[:3]}).runs[0]
    if is_old:
        with closing(sqlite3.connect("tailrace.db")) as store:
            store.executescript(
                "DROP TABLE run_basis; DROP VIEW tags; DROP TABLE tag; DROP INDEX ix_trial_run_id;"
                "UPDATE alembic_version SET version_num = '0001'"
            )
    with pytest.raises(tailrace.StoreError, match=later.id):
        tailrace.Store().delete(basis.id)
    assert len(tailrace.Store().delete(basis.id, later.id)) == 2
    assert not toy.stored()


def test_long_arrays_keep_their_pieces_through_deleting_and_merging(monkeypatch):
    monkeypatch.setattr(pieces, "MOST_BYTES", 500)
    writer, long = Writer(Path("other.db"), Study("study", "")), np.random.default_rng(0).random((2, 400))
    for name, values in zip(("aa", "bb"), long, strict=True):
        add(writer, a_run(name, estimates={"cost": Metric(1, samples=-values)}), {"long": values})
    one(0.0)
    tailrace.Store().merge("other.db")
    count = len(dump())
    tailrace.Store().delete("aa")
    assert len(dump()) < count - 12
    assert Reader(Path("tailrace.db")).arrays("bb")["long"].tolist() == long[1].tolist()
    assert list(tailrace.Store().run("bb").estimates["cost"].samples) == list(-long[1])


def test_a_backup_has_what_is_still_in_the_log_and_overwrites_nothing(cli):
    one(0.1)
    with closing(sqlite3.connect("tailrace.db")) as holder:
        holder.execute("SELECT count(*) FROM run")
        one(0.2)
        shutil.copy("tailrace.db", "plain.db")
        assert cli("backup", "copy.db").exit_code == 0
    assert (len(toy.stored("plain.db")), dump("copy.db")) == (1, dump())
    assert [cli("backup", name).exit_code for name in ("copy.db", "tailrace.db", "nowhere/copy.db")] == [2, 2, 2]


def test_merging_gives_the_union_either_way_round_and_twice_changes_nothing(cli):
    one(0.1, "both", store="a.db")
    toy.run(toy.grid(3), store="a.db")
    toy.run(TUNE, store="b.db", overrides={"name": "tuned"})
    tailrace.Store("b.db").tag("tuned/base", "best")
    shutil.copy("a.db", "ab.db"), shutil.copy("b.db", "ba.db")
    other = Path("b.db").read_bytes()
    assert tailrace.Store("ab.db").merge("b.db") == {"runs": 6, "searches": 1, "tags": 1}
    assert cli("merge", "a.db", "--store", "ba.db").exit_code == 0
    assert dump("ab.db") == dump("ba.db") == dump("a.db") | dump("b.db")
    assert tailrace.Store("ab.db").merge("b.db") == {"runs": 0, "searches": 0, "tags": 0}
    assert (dump("ab.db"), Path("b.db").read_bytes()) == (dump("ba.db"), other)
    assert cli("merge", "a.db", "--store", "a.db").exit_code == 2


def test_of_one_name_in_both_stores_the_later_is_the_latest_and_a_verdict_outlasts_none():
    earlier, later = one(0.1, store="a.db"), one(0.2, store="b.db")
    with pytest.warns(StoreWarning, match="'toy'"):
        tailrace.Store("b.db").merge("a.db")
    assert (tailrace.Store("b.db").run("toy/base").id, len(toy.stored("b.db"))) == (later.id, 2) != (earlier.id, 2)
    for name in ("done.db", "cut.db"):
        toy.run(toy.grid(2), store=name)
    with closing(sqlite3.connect("cut.db")) as store:
        store.executescript("UPDATE search SET status = 'unfinished', chosen = NULL; DELETE FROM trial")
    for into, other in (("done.db", "cut.db"), ("cut.db", "done.db")):
        tailrace.Store(into).merge(other)
        assert [(search.status, len(search.trials)) for search in tailrace.Store(into).searches()] == [("done", 2)]


def test_the_released_format_is_backed_up_as_it_is_merged_whole_and_tagged():
    kept = unpacked("0001")
    assert format_of(tailrace.Store().backup("old.db")) == "0001"
    one(0.1, store="new.db")
    tailrace.Store("new.db").merge("old.db")
    assert (holds(contents("new.db"), kept), format_of("old.db")) == (True, "0001")
    store = tailrace.Store()
    with pytest.warns(StoreWarning, match="format-0001.bak"):
        store.tag("sddp/base", "kept")
    assert (store.runs(tag="kept")["study"].tolist(), holds(contents("tailrace.db"), kept)) == (["sddp"], True)


KILLED = """
import os, sqlite3, sys
from tailrace._cli.main import main

connect, left = sqlite3.connect, [int(sys.argv.pop(1))]

def count(sql):
    if sql.split()[0] in ("INSERT", "DELETE", "COMMIT") or "quick_check" in sql:
        left[0] -= 1
        if not left[0]:
            os._exit(9)

def traced(*arguments, **options):
    connection = connect(*arguments, **options)
    connection.set_trace_callback(count)
    return connection

sqlite3.connect = traced
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("command", ["delete toy --yes", "merge other.db", "tag toy/base mine", "backup copy.db"])
def test_a_kill_at_any_point_leaves_the_store_as_it_was(command):
    toy.run(toy.grid(2))
    toy.run(toy.grid(3), store="other.db", overrides={"name": "other"})
    before = dump()
    for statements in range(1, 99, 4):
        if not subprocess.run([sys.executable, "-c", KILLED, str(statements), *command.split()]).returncode:
            break
        assert dump() == before
        assert not Path("copy.db").exists()
    assert 1 < statements < 97
    assert dump("copy.db") == before if "backup" in command else dump() != before
