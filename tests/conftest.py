import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from tailrace._cli.main import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

REAL_DATA = os.environ.get("TAILRACE_DATA") and Path(os.environ["TAILRACE_DATA"]).resolve()


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Count a skipped test as failed.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
    return report


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TAILRACE_DATA", raising=False)


@pytest.fixture(scope="session")
def real_data():
    if not (REAL_DATA and REAL_DATA.is_dir()):
        pytest.skip("TAILRACE_DATA does not name a folder of real data")
    return REAL_DATA


@pytest.fixture(scope="session")
def chromium():
    if not (found := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    return found


@pytest.fixture
def cli():
    """Runs the command in this process. An error that would reach the user as a traceback fails the test."""
    return lambda *arguments: CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )
