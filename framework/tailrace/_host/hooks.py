"""The hooks: one for each kind of component.

A plugin is a module in the `tailrace` entry-point group that implements any of them. Each returns the
classes that the plugin offers. No hook takes arguments: settings reach a component as its fields.
"""

from collections.abc import Iterable

import pluggy

from tailrace._host.component import Component
from tailrace._host.contracts import (
    Constraint,
    Evaluator,
    Figure,
    InputModel,
    Objective,
    Reader,
    Search,
    Solver,
    System,
)

hookimpl = pluggy.HookimplMarker("tailrace")
"""Marks a function as one of the `tailrace_*` hooks, which return a plugin's component classes."""
hookspec = pluggy.HookspecMarker("tailrace")


@hookspec
def tailrace_readers() -> Iterable[type[Reader]] | None:
    """For `[series.NAME]`."""


@hookspec
def tailrace_inputs() -> Iterable[type[InputModel]] | None:
    """For `[input]`."""


@hookspec
def tailrace_systems() -> Iterable[type[System]] | None:
    """For `[system]`."""


@hookspec
def tailrace_objectives() -> Iterable[type[Objective]] | None:
    """For `[objective]`."""


@hookspec
def tailrace_constraints() -> Iterable[type[Constraint]] | None:
    """For `[[constraints]]`."""


@hookspec
def tailrace_solvers() -> Iterable[type[Solver]] | None:
    """For `[solver]`."""


@hookspec
def tailrace_evaluators() -> Iterable[type[Evaluator]] | None:
    """For `[[evaluators]]`."""


@hookspec
def tailrace_searches() -> Iterable[type[Search]] | None:
    """For `[search]`."""


@hookspec
def tailrace_figures() -> Iterable[type[Figure]] | None:
    """For `tailrace figure` and the report, which shows them in this order."""


CONTRACTS: dict[type[Component], str] = {
    Reader: "tailrace_readers",
    InputModel: "tailrace_inputs",
    System: "tailrace_systems",
    Objective: "tailrace_objectives",
    Constraint: "tailrace_constraints",
    Solver: "tailrace_solvers",
    Evaluator: "tailrace_evaluators",
    Search: "tailrace_searches",
    Figure: "tailrace_figures",
}
