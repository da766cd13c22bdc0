"""A staged problem in StochOptFormat (Dowson, Garcia and contributors), version 1."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tailrace._errors import StudyError
from tailrace._model.infinity import INFINITE_FROM
from tailrace._staged.nodes import Node
from tailrace._staged.problem import StagedLp
from tailrace._staged.program import StageProgram

_Object = dict[str, Any]
_Term = tuple[float, list[str]]


def as_stochoptformat(problem: StagedLp) -> dict[str, Any]:
    """A problem as a StochOptFormat document, ready for `json.dump`. Discount factors go into the graph's edges.

    The format has no place for a risk measure, units or reported quantities. A state `x` becomes the variables `x_in`
    and `x_out`, and a name that is already taken gets an underscore after it.

    Args:
        problem: It must have no caps, and a process with no memory.

    Example:
        >>> problem = tailrace.StagedLp(tailrace.testing.example_stages(), lambda stage: stage.state("stock", 5))
        >>> tailrace.as_stochoptformat(problem)["root"]["state_variables"]
        {'stock': 5.0}
    """
    process = problem.process
    if process.has_memory:
        raise StudyError(
            "StochOptFormat holds a graph, and this input's values depend on the last stage's. Discretise it as a "
            "Markov chain first."
        )
    if problem.caps:
        raise StudyError(
            f"StochOptFormat has no place for a cap on a mean, such as {problem.caps[0].name}. Leave that out."
        )
    names, nodes = _distinct(node.name for node in process.nodes), {}
    subproblems: dict[str, tuple[str, _Object]] = {}

    def edges(successors: Mapping[int, float], discount: float) -> dict[str, float]:
        return {
            names[index]: min(float(discount * probability), 1.0)
            for index, probability in successors.items()
            if probability
        }

    for name, node, program, discount in zip(names, process.nodes, problem.programs, problem.discounts, strict=True):
        subproblem = _subproblem(problem, node, program)
        outcomes = zip(node.noise.probability.tolist(), node.noise.values.tolist(), strict=True)
        nodes[name] = {
            "subproblem": subproblems.setdefault(json.dumps(subproblem), (name, subproblem))[0],
            "realizations": [
                {"probability": probability, "support": dict(zip(node.noise.names, row, strict=True))}
                for probability, row in (outcomes if node.noise.names else ())
            ],
            "successors": edges(node.successors, discount),
        }
    validation = [
        [{"node": visit.node, "support": dict(visit.values)} for visit in visits]
        for visits in process.validation.values()
    ]
    return {
        "version": {"major": 1, "minor": 0},
        "root": {
            "state_variables": dict(zip(problem.states, problem.initial_state.tolist(), strict=True)),
            "successors": edges(process.root, 1.0),
        },
        "nodes": nodes,
        "subproblems": dict(subproblems.values()),
        **({"validation_scenarios": validation} if validation else {}),
    }


def _subproblem(problem: StagedLp, node: Node, program: StageProgram) -> _Object:
    states, random = problem.states, node.noise.names
    wanted = [*(f"{name}_out" for name in states), *program.column_names[len(states) :]]
    names = _distinct([*random, *wanted, *(f"{name}_in" for name in states)])[len(random) :]
    columns, incoming = names[: len(wanted)], names[len(wanted) :]
    *rows, cost = _terms(program, columns, incoming, random)
    constraints = []
    for name, terms, lower, upper in zip(
        _distinct(program.row_names), rows, program.row_lower.tolist(), program.row_upper.tolist(), strict=True
    ):
        # Solvers of the format want a row's constant in its set.
        function = _function(terms)
        limits = _limits(lower - function["constant"], upper - function["constant"])
        constraints += [{"name": name, "function": function | {"constant": 0.0}, "set": each} for each in limits]
    for position, name in enumerate(columns):
        constraints += [
            {"function": {"type": "Variable", "name": name}, "set": each} for each in _sets(program, position)
        ]
    return {
        "state_variables": {
            name: {"in": before, "out": after} for name, before, after in zip(states, incoming, columns, strict=False)
        },
        "random_variables": list(random),
        "subproblem": {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": name} for name in (*columns, *incoming, *random)],
            "objective": {
                "sense": "max" if problem.maximise else "min",
                "function": _function([(problem.sign * value, factors) for value, factors in cost]),
            },
            "constraints": constraints,
        },
    }


def _terms(
    program: StageProgram, columns: Sequence[str], incoming: Sequence[str], random: Sequence[str]
) -> list[list[_Term]]:
    """The terms of each row, and last of the objective."""
    rows: list[list[_Term]] = [[] for _ in range(program.shape[0] + 1)]
    entries = program.matrix.tocoo()
    for row, column, value in zip(entries.row.tolist(), entries.col.tolist(), entries.data, strict=True):
        rows[row].append((float(value), [columns[column]]))
    for terms, symbols in ((program.random_matrix, columns), (program.shifts, incoming)):
        for row, symbol, which, value in zip(*terms, strict=True):
            factors = [names[index] for names, index in ((symbols, symbol), (random, which)) if index >= 0]
            rows[row].append((float(value), factors))
    rows[-1] += [(value, [name]) for name, value in zip(columns, program.cost.tolist(), strict=True) if value]
    for column, _, which, value in zip(*program.random_cost, strict=True):
        rows[-1].append((float(value), [columns[column], random[which]]))
    return rows


def _function(terms: Sequence[_Term]) -> _Object:
    constant = math.fsum(value for value, names in terms if not names)
    affine = [{"variable": names[0], "coefficient": value} for value, names in terms if len(names) == 1]
    products = [
        {"variable_1": names[0], "variable_2": names[1], "coefficient": value} for value, names in terms if names[1:]
    ]
    if not products:
        return {"type": "ScalarAffineFunction", "terms": affine, "constant": constant}
    return {
        "type": "ScalarQuadraticFunction",
        "affine_terms": affine,
        "quadratic_terms": products,
        "constant": constant,
    }


def _limits(lower: float, upper: float) -> list[_Object]:
    if lower == upper:
        return [{"type": "EqualTo", "value": lower}]
    if math.isinf(upper):
        return [{"type": "GreaterThan", "lower": lower}] if math.isfinite(lower) else []
    return [
        {"type": "LessThan", "upper": upper} | ({"type": "Interval", "lower": lower} if math.isfinite(lower) else {})
    ]


def _sets(program: StageProgram, column: int) -> list[_Object]:
    lower, upper, least = (float(part[column]) for part in (program.lower, program.upper, program.least))
    if least:
        kind = "Semiinteger" if program.integer[column] else "Semicontinuous"
        return [{"type": kind, "lower": least, "upper": min(upper, INFINITE_FROM)}]
    return _limits(lower, upper) + [{"type": "Integer"}] * bool(program.integer[column])


def _distinct(names: Iterable[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)
