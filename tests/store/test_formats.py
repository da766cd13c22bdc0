"""A store that a release wrote opens, whole, in every later one."""

import gzip
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import alembic.config
import pytest

import tailrace
from tailrace_store import database, formats, migrations, reader
from tailrace_store.errors import StoreWarning
from tests.store.formats.make import FOLDER, contents
from tests.support import toy


def unpacked(name):
    Path("tailrace.db").write_bytes(gzip.decompress((FOLDER / f"{name}.db.gz").read_bytes()))
    return json.loads(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))


def holds(found, kept):
    """A later version may give more, and never less."""
    if isinstance(kept, dict):
        return all(key in found and holds(found[key], own) for key, own in kept.items())
    if isinstance(kept, list):
        return len(found) == len(kept) and all(map(holds, found, kept))
    return found == kept or (found != found and kept != kept)


@pytest.mark.filterwarnings("ignore::tailrace_store.errors.StoreWarning")
@pytest.mark.parametrize("name", formats.FORMATS)
def test_every_format_opens_whole_and_takes_more_runs(name):
    kept = unpacked(name)
    assert len(kept) >= 14
    assert holds(contents("tailrace.db"), kept)
    toy.run(toy.grid(2))
    assert holds(contents("tailrace.db"), kept)
    assert not holds(contents("tailrace.db"), kept | {"sddp": kept["dca"]})


@pytest.mark.slow
@pytest.mark.parametrize("name", formats.FORMATS)
def test_every_format_gives_its_reports(name, cli):
    for study in unpacked(name):
        done = cli("report", study, "--output", "report.html")
        assert (done.exit_code, done.stderr) == (0, "")


@pytest.fixture
def later_version(monkeypatch):
    """Tailrace as it will be with a second format, whose migration runs the given SQL."""

    def install(sql):
        shutil.copytree(Path(migrations.__file__).parent, "later")
        head = f'from alembic import op\nrevision, down_revision = "9999", "{formats.FORMATS[-1]}"\n'
        Path("later/versions/9999_later.py").write_text(
            f"{head}def upgrade():\n" + "".join(f"    op.execute({each!r})\n" for each in sql)
        )
        known, set_option = (*formats.FORMATS, "9999"), alembic.config.Config.set_main_option
        for module in (database, formats, reader):
            monkeypatch.setattr(module, "FORMATS", known)
        monkeypatch.setattr(
            alembic.config.Config, "set_main_option", lambda self, key, _: set_option(self, key, "later")
        )

    return install


def format_of(path):
    with closing(sqlite3.connect(path)) as store:
        return store.execute("SELECT version_num FROM alembic_version").fetchone()[0]


def test_reading_an_older_store_changes_nothing_and_writing_backs_it_up_first(later_version):
    kept, before = unpacked("0001"), Path("tailrace.db").read_bytes()
    later_version(["ALTER TABLE run ADD COLUMN colour TEXT"])
    assert holds(contents("tailrace.db"), kept)
    assert Path("tailrace.db").read_bytes() == before
    Path("tailrace.db.format-0001.bak").write_text("mine")
    with pytest.warns(StoreWarning, match="format-0001.bak1"):
        toy.run(toy.grid(2))
    assert (format_of("tailrace.db"), format_of("tailrace.db.format-0001.bak1")) == ("9999", "0001")
    assert holds(contents("tailrace.db"), kept)
    assert holds(contents("tailrace.db.format-0001.bak1"), kept)
    assert Path("tailrace.db.format-0001.bak").read_text() == "mine"


def test_a_migration_that_fails_leaves_the_store_as_it_was(later_version):
    unpacked("0001")
    later_version(["DELETE FROM note", "SELECT * FROM nothing_of_the_kind"])
    with pytest.warns(StoreWarning), pytest.raises(tailrace.StoreError):
        database.Database(Path("tailrace.db"))
    with closing(sqlite3.connect("tailrace.db")) as store:
        assert (format_of("tailrace.db"), store.execute("SELECT count(*) > 0 FROM note").fetchone()) == ("0001", (1,))
