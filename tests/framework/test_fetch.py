"""`tailrace data fetch`, against a server of the test's own on loopback."""

import gzip
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import tailrace
from tailrace._data import catalogue
from tests.support.studies import ROOT

CONTENT = b"day,load\n" + b"2001-01-01,5\n" * 500


class Server(BaseHTTPRequestHandler):
    """Serves `files` by path. Each of `faults` spoils one answer, in turn."""

    def do_GET(self):
        self.server.asked.append(self.path)
        content, fault = self.server.files.get(self.path), self.server.faults.pop(0) if self.server.faults else ""
        if fault == "hang up":
            return
        if content is None or fault == "error":
            self.send_error(503 if fault else 404)
            return
        content = {"corrupt": content.replace(b"5", b"6", 1), "endless": content * 1000}.get(fault, content)
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[:100] if fault == "cut" else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Server) as running:
        running.files, running.faults, running.asked = {}, [], []
        running.handle_error = lambda *_: None
        running.options = ("--mirror", f"http://127.0.0.1:{running.server_port}", "--data", "data")
        threading.Thread(target=running.serve_forever, args=[0.01]).start()
        yield running
        running.shutdown()


@pytest.fixture
def made_up(server, monkeypatch):
    pinned = {name: catalogue.Pinned(f"in/{name}", len(CONTENT), hashlib.sha256(CONTENT).hexdigest()) for name in "ab"}
    dataset = catalogue.Dataset(
        "Made up",
        "Its maker",
        "MIT",
        "owner/repository",
        "c0ffee",
        {"set/a.csv": pinned["a"], "set/b.csv.gz": pinned["b"]},
    )
    monkeypatch.setattr(catalogue, "catalogue", lambda: {"made-up": dataset})
    server.files = {f"/owner/repository/c0ffee/in/{name}": CONTENT for name in "ab"}
    return ("data", "fetch", "made-up", *server.options)


def saved():
    return sorted(path.as_posix() for path in Path("data").rglob("*") if path.name != "set")


def test_files_are_saved_with_credit_and_not_fetched_twice(cli, server, made_up):
    done = cli(*made_up)
    assert ("Credit: Its maker" in done.stdout, "2 of 2: set/b.csv.gz" in done.stderr) == (True, True)
    assert Path("data/set/a.csv").read_bytes() == gzip.decompress(Path("data/set/b.csv.gz").read_bytes()) == CONTENT
    assert (cli(*made_up).exit_code, len(server.asked)) == (0, 2)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("corrupt", "checksum"),
        ("cut", "broke off"),
        ("error", "503 Service Unavailable"),
        ("hang up", "no connection"),
        ("endless", "far more than"),
    ],
)
def test_a_bad_download_is_tried_again_never_kept_and_can_be_completed(cli, server, made_up, fault, message):
    server.faults = [fault, "", fault, fault, fault]
    failed = cli(*made_up)
    assert (failed.exit_code, message in failed.stderr, saved()) == (1, True, ["data/set/a.csv"]), failed.stderr
    assert (cli(*made_up).exit_code, saved(), len(server.asked)) == (0, ["data/set/a.csv", "data/set/b.csv.gz"], 6)


def test_a_file_of_ones_own_is_replaced_only_on_request(cli, made_up):
    Path("data/set").mkdir(parents=True)
    Path("data/set/a.csv").write_text("mine")
    assert ("--replace" in cli(*made_up).stderr, Path("data/set/a.csv").read_text()) == (True, "mine")
    assert (cli(*made_up, "--replace").exit_code, Path("data/set/a.csv").read_bytes()) == (0, CONTENT)


def test_the_sets_are_listed_and_a_wrong_name_is_refused(cli, server):
    assert "CC BY 4.0" in cli("data", "fetch").stdout
    refused = cli("data", "fetch", "brasil", *server.options)
    assert (refused.exit_code, "'brazil'" in refused.stderr) == (2, True)


REAL = sorted((ROOT / "studies/real").glob("*.toml"))
OPEN = [study for study in REAL if "does not offer" not in study.read_text().replace("\n#", "")]


@pytest.mark.parametrize("study", REAL, ids=lambda study: study.stem)
@pytest.mark.slow
def test_a_study_whose_data_is_missing_names_the_command_or_the_source(cli, study):
    lines = cli("validate", study).stderr.splitlines()
    assert lines
    assert all("tailrace data fetch" in line or (study not in OPEN and "It comes from" in line) for line in lines)
    assert (study in OPEN) != any("It comes from" in line for line in lines)


@pytest.mark.slow
def test_the_pins_are_those_of_the_real_files_and_give_every_study_its_data(cli, server, real_data):
    for dataset in catalogue.catalogue().values():
        for name, pinned in dataset.files.items():
            content = (real_data / name).read_bytes()
            server.files[f"/{dataset.repository}/{dataset.commit}/{pinned.source}"] = (
                gzip.decompress(content) if name.endswith(".gz") else content
            )
    assert cli("data", "fetch", "all", *server.options).exit_code == 0
    assert all(tailrace.dry_run(study, data="data").runs for study in OPEN)
