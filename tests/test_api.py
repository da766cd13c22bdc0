"""Every public name is in the reference, and the examples in its docstring run."""

import doctest
import inspect

import numpy as np
import pytest

import tailrace
import tailrace.testing
from tests.support import api

PUBLIC = {name: getattr(tailrace, name) for name in tailrace.__all__}
PUBLIC |= {f"testing.{name}": getattr(tailrace.testing, name) for name in tailrace.testing.__all__}
EXAMPLES = {name: text for name in api.NAMES if ">>>" in (text := api.examples(name))}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Examples share a store, so that a study is solved once."""
    return tmp_path_factory.mktemp("examples")


def test_each_public_name_is_in_one_tier():
    assert sorted(api.NAMES) == sorted([*PUBLIC, "Component"])


def test_each_public_function_and_contract_is_used_in_an_example():
    examples = doctest.DocTestParser().get_examples("\n\n".join(EXAMPLES.values()))
    code = "".join(example.source for example in examples)
    called = [name for name, value in PUBLIC.items() if inspect.isfunction(value) or hasattr(value, "for_part")]
    assert [name for name in called if f"tailrace.{name}" not in code] == []


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * ('-demo"' in text or "check_" in text))
        for name, text in EXAMPLES.items()
    ],
)
def test_example(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    names, report = {"np": np, "tailrace": tailrace, "__name__": __name__}, []
    session = doctest.DocTestParser().get_doctest(EXAMPLES[name], names, name, None, 0)
    assert not doctest.DocTestRunner().run(session, out=report.append).failed, "".join(report)
