"""Layers talk through types, and none depends on what a built-in plugin is called."""

import ast
import re

import numpy as np
import pytest

import tailrace
from tailrace import ResultSource
from tailrace._host.registry import Registry
from tailrace_plugins.evaluators.backtest import Backtest
from tailrace_plugins.evaluators.monte_carlo import MonteCarlo
from tests.support import toy
from tests.support.studies import ROOT, SMALL, write_study


class Sampled(MonteCarlo):
    name = "sampled"


class Replayed(Backtest):
    name = "replayed"


def test_type_arguments_declare_what_a_component_takes():
    class Dam(tailrace.System[tailrace.StagedProcess, tailrace.StagedLp]): ...

    class Table(tailrace.System[None, tailrace.CyclicMdp]): ...

    class Either(tailrace.Solver[tailrace.StagedLp, tailrace.MeanCvar | tailrace.Bpoe]): ...

    class Plain(tailrace.Solver[tailrace.StagedLp]): ...

    class Explicit(tailrace.Constraint[tailrace.Constrainable]):
        form = tailrace.StagedLp

    class Larger(Dam): ...

    assert (Larger.takes, Larger.form) == (tailrace.StagedProcess, tailrace.StagedLp)
    assert (Table.takes, Table.form) == (None, tailrace.CyclicMdp)
    assert (Either.takes, Plain.takes) == ((tailrace.MeanCvar, tailrace.Bpoe), (tailrace.MeanCvar,))
    assert Explicit.form is tailrace.StagedLp
    assert not hasattr(tailrace.System, "form")


def test_paths_that_lack_an_input_are_refused_by_its_name():
    with pytest.raises(tailrace.StudyError, match="noise, weight"):
        tailrace.StagedInputs.of(tailrace.Paths({"node": np.zeros((1, 2), int)}))


def test_replacing_inputs_keeps_the_others_and_the_record():
    paths = tailrace.Paths({"mine": np.ones(1), "node": np.zeros(1)}, record="history", are_given=True)
    changed = tailrace.StagedInputs(np.ones(1), np.ones(1), np.ones(1)).into(paths)
    assert (sorted(changed.inputs), changed.inputs["node"]) == (["mine", "node", "noise", "weight"], 1)
    assert (changed.record, changed.are_given, changed.probability) == ("history", True, None)


def test_a_metrics_source_is_found_among_what_the_run_declares():
    stresses = {"under": {}, "held_out": {}}
    run = tailrace.run(write_study(SMALL), cases=["neutral"], overrides={"stresses": stresses})["neutral"]
    for name in run.estimates:
        assert ResultSource.of(run, name).name(ResultSource.measure(name)) == name
    assert ResultSource.of(run, "backtest.under.held_out.fitted.cost") == ResultSource("backtest", "held_out", "fitted")
    assert ResultSource.of(run, "monte-carlo.under.under.cost") == ResultSource("monte-carlo", "under")
    assert ResultSource.of(run, "promised.cost") == ResultSource(part="promised")


def test_figures_do_not_depend_on_what_evaluators_are_called():
    def drawn(simulation, replay):
        evaluators = [{"use": replay}, {"use": simulation, "paths": 20}]
        overrides = {"evaluators": evaluators, "stresses.same": {}}
        options = {"cases": ["neutral"], "store": f"{replay}.db", "plugins": [Sampled, Replayed]}
        tailrace.run("reservoir-demo", overrides=overrides, **options)
        store = tailrace.Store(f"{replay}.db")
        names = ("fan", "promise", "by-year", "cost-distribution", "stresses")
        return [len(store.figures("reservoir-demo", name)) for name in names]

    assert drawn("sampled", "replayed") == [1] * 5


def test_tuning_takes_its_batches_from_any_evaluator_that_samples():
    overrides = {"evaluators": [{"use": "sampled", "paths": 50}]}
    search = toy.run('use = "tune"\nstart = { system.x = 0.9 }\nsteps = 2', overrides=overrides, plugins=[Sampled])
    costs = [trial.runs[0].estimates["sampled.cost"] for trial in search.searches["base"].trials]
    assert [(cost.sampled_on, len(cost.samples)) for cost in costs[:2]] == [("", 50), ("batch 1", 10)]


def test_tuning_by_a_metric_that_is_not_sampled_is_refused_at_that_key():
    with pytest.raises(tailrace.StudyError, match=r"search\.by.*'objective'"):
        toy.run('use = "tune"\nstart = { system.x = 0.9 }\nby = "objective"')


def test_the_framework_names_no_plugin_outside_its_examples():
    # Names of one word, such as "mean" and "table", are also ordinary words.
    names = [offer.component.name for offer in Registry().offers if "-" in offer.component.name] + ["sddp", "cuts"]
    pattern, found = re.compile("|".join(rf"(^|'){name}($|'|\.)" for name in names)), []
    for path in (ROOT / "framework").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        found += [(path.name, node.value) for node in texts if pattern.search(str(node.value))]
    assert found == [("finding.py", "cuts")], "That one is a verb."


def test_a_terminal_value_that_could_count_twice_is_refused():
    with pytest.raises(tailrace.StudyError, match="charged"):
        tailrace.Quantity("USD", terminal=True)
