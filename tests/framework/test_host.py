"""Plugins as strangers install them: by entry point."""

import json
import os
import re
from pathlib import Path

import pytest

import tailrace
from tailrace._host import hooks
from tailrace._host.registry import Registry
from tests.support.studies import ROOT, SMALL, command, plugin, write_study

WARY = """
import tailrace

class Wary(tailrace.Objective):
    '''Half mean, half tail.'''
    name = "wary"
    size: float = tailrace.setting(0.5, description="The tail's size")

    def risk(self, context):
        from {package}.helper import WEIGHT
        return tailrace.MeanCvar(WEIGHT, self.size)

@tailrace.hookimpl
def tailrace_objectives(size=0.9):
    return [Wary]
"""
USES_WARY = ["--case", "neutral", "--set", "objective.use=wary"]


def install(package, source=WARY):
    site = Path("site").absolute()
    (site / package).mkdir(parents=True)
    (site / package / "__init__.py").write_text(source.format(package=package))
    (site / package / "helper.py").write_text("WEIGHT = 0.5\n")
    (info := site / f"{package}-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[tailrace]\n{package} = {package}\n")
    return os.environ | {"PYTHONPATH": str(site)}


@pytest.mark.slow
def test_the_studys_value_beats_a_plugins_default_and_changed_source_is_not_reused():
    environment = install("alpha_co")

    def run():
        result = command("run", "study.toml", *USES_WARY, "--set", "objective.size=0.2", "--json", env=environment)
        (only,) = json.loads(result.stdout)["runs"]
        return re.findall(r"(\d+) %", only["risk"]), only["reused"]

    write_study()
    assert run() == (["50", "50", "20"], False)
    assert run()[1]
    Path("site/alpha_co/helper.py").write_text("WEIGHT = 0.25\n")
    assert run() == (["75", "25", "20"], False)


@pytest.mark.parametrize("source", ["raise RuntimeError('no licence')", "import sys; sys.exit('no licence')"])
@pytest.mark.slow
def test_a_plugin_that_raises_on_import_breaks_only_studies_that_use_it(source):
    environment = install("broken_co", source)
    assert command("--help", env=environment).stderr == ""
    unaffected = command("validate", write_study(), env=environment)
    assert unaffected.returncode == 0
    assert re.search("warning: .*broken_co", unaffected.stderr)
    affected = command("validate", "study.toml", *USES_WARY, env=environment)
    assert affected.returncode == 2
    assert "no licence" in affected.stderr
    assert "Traceback" not in affected.stderr


@pytest.mark.slow
def test_two_components_of_one_name_are_an_error_that_names_both_packages():
    install("alpha_co")
    environment = install("beta_co")
    for arguments in (["validate", write_study(), *USES_WARY], ["plugins"]):
        result = command(*arguments, env=environment)
        assert result.returncode == 2
        assert re.search("error: .*'wary'.*alpha_co.*beta_co", result.stderr)


def test_an_incomplete_component_says_what_it_lacks():
    class Half(tailrace.System):
        name = "half"

    with pytest.raises(tailrace.StudyError, match=r"Half .*build, form, takes"):
        tailrace.validate(write_study(SMALL), plugins=[plugin(Half)])


def test_a_misspelt_hook_is_not_ignored():
    class Misspelt:
        @tailrace.hookimpl
        def tailrace_sytems(self):
            return []

    with pytest.raises(tailrace.StudyError, match="'tailrace_sytems'"):
        tailrace.validate(write_study(), plugins=[Misspelt()])


def test_each_contract_has_a_hook_and_each_hook_is_documented():
    names = {name for name in vars(hooks) if name.startswith("tailrace_")}
    assert names == set(hooks.CONTRACTS.values())
    manual = (ROOT / "docs/plugins.md").read_text()
    assert [name for name in names if name not in manual] == []


def test_every_public_name_exists():
    assert "run" in tailrace.__all__
    assert all(getattr(tailrace, name) for name in tailrace.__all__)


def test_a_plugin_keeps_a_name_that_a_newer_built_in_has_too():
    class Mine(tailrace.Objective):
        """An author's."""

        name = "entropic"

        def risk(self, context):
            return tailrace.MeanCvar()

    assert Registry([Mine]).find(tailrace.Objective, "entropic") is Mine
