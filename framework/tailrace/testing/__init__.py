"""Checks that a component keeps its contract, for a plugin's own tests.

Each takes a component with its settings, and raises `ConformanceError`, which is an `AssertionError`.
"""

from tailrace.testing._checks import (
    check_constraint,
    check_evaluator,
    check_input,
    check_objective,
    check_reader,
    check_solver,
    check_system,
)
from tailrace.testing._common import ConformanceError
from tailrace.testing._examples import example_regimes, example_stages
from tailrace.testing._result_checks import check_figure, check_search

__all__ = [
    "ConformanceError",
    "check_constraint",
    "check_evaluator",
    "check_figure",
    "check_input",
    "check_objective",
    "check_reader",
    "check_search",
    "check_solver",
    "check_system",
    "example_regimes",
    "example_stages",
]
