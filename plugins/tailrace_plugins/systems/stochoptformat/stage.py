"""Translates a StochOptFormat subproblem into a stage's variables, constraints and objective."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from tailrace import Expression, Relation, Stage, StudyError, suggest
from tailrace_plugins.systems.stochoptformat.schema import (
    Constraint,
    Function,
    Product,
    Set,
    Subproblem,
    Term,
    VectorTerm,
)

_ORTHANTS = {
    "Nonnegatives": (0.0, math.inf),
    "Nonpositives": (-math.inf, 0.0),
    "Zeros": (0.0, 0.0),
    "Reals": (-math.inf, math.inf),
}
_INTEGER, _SEMICONTINUOUS = ("Integer", "ZeroOne", "Semiinteger"), ("Semicontinuous", "Semiinteger")


def state_subproblem(stage: Stage, subproblem: Subproblem, initial: Mapping[str, float]) -> None:
    model, states = subproblem.subproblem, subproblem.state_variables
    declared = [variable.name for variable in model.variables]
    roles = [
        *subproblem.random_variables,
        *(name for state in states.values() for name in (state.incoming, state.outgoing)),
    ]
    _check_names(declared, roles)
    if states.keys() != initial.keys():
        raise StudyError(f"the subproblem's state variables are {list(states)}, but the root's are {list(initial)}")

    parameters = {*subproblem.random_variables, *(state.incoming for state in states.values())}
    sets: dict[str, list[Set]] = {name: [] for name in declared if name not in parameters}
    rows = []
    for number, constraint in enumerate(model.constraints, 1):
        name = constraint.function.name or constraint.function.variable
        if constraint.function.type in ("Variable", "SingleVariable") and name in sets:
            sets[name].append(constraint.set)
        else:
            rows.append((constraint.name or f"constraint {number}", constraint))

    symbols = {name: stage.input(name) for name in subproblem.random_variables}
    for name, state in states.items():
        variable_sets = sets.pop(state.outgoing)
        pair = stage.state(name, initial[name], **_bounds(variable_sets))
        symbols[state.incoming], symbols[state.outgoing] = pair.before, pair.after
        _require_semicontinuous(stage, state.outgoing, pair.after, variable_sets)
    for name, variable_sets in sets.items():
        symbols[name] = stage.variable(f"{name} (variable)" if name in states else name, **_bounds(variable_sets))
        _require_semicontinuous(stage, name, symbols[name], variable_sets)
    for name, constraint in rows:
        _require(stage, name, constraint, symbols)
    if model.objective.sense != "feasibility":
        if model.objective.function is None:
            raise StudyError("the objective has no function")
        (stage.reward if model.objective.sense == "max" else stage.cost)(_scalar(model.objective.function, symbols))


def _bounds(sets: list[Set]) -> dict[str, Any]:
    """The bounds and integrality of a variable in all of `sets`. A semi-continuous range is extended to zero."""
    spans = [
        (min(_interval(limits)[0], 0), max(_interval(limits)[1], 0))
        if limits.type in _SEMICONTINUOUS
        else _interval(limits)
        for limits in sets
    ]
    lower, upper = zip((-math.inf, math.inf), *spans, strict=True)
    return {"lower": max(lower), "upper": min(upper), "integer": any(limits.type in _INTEGER for limits in sets)}


def _require_semicontinuous(stage: Stage, name: str, variable: Expression, sets: list[Set]) -> None:
    """Enforce semi-continuity through an auxiliary variable, which also works for states and for negative ranges."""
    for number, (lower, upper) in enumerate(
        (_interval(limits) for limits in sets if limits.type in _SEMICONTINUOUS), 1
    ):
        if lower > 0 or upper < 0:
            size = stage.variable(
                f"the size of {name} in set {number}", *sorted([abs(lower), abs(upper)]), or_zero=True
            )
            stage.require(variable == math.copysign(1, lower) * size, f"{name} is zero or in its range")


def _check_names(declared: list[str], roles: list[str]) -> None:
    for names, complaint in (
        (declared, "is declared twice"),
        (roles, "has two roles among the states and random variables"),
    ):
        for name, count in Counter(names).items():
            if count > 1:
                raise StudyError(f"the variable {name!r} {complaint}")
    if undeclared := set(roles) - set(declared):
        name = min(undeclared)
        raise StudyError(f"there is no variable {name!r}. {suggest(name, declared)}")


def _interval(limits: Set) -> tuple[float, float]:
    known = {
        "GreaterThan": (limits.lower, math.inf),
        "LessThan": (-math.inf, limits.upper),
        "EqualTo": (limits.value, limits.value),
        "Interval": (limits.lower, limits.upper),
        **dict.fromkeys(_SEMICONTINUOUS, (limits.lower, limits.upper)),
        "ZeroOne": (0.0, 1.0),
        "Integer": (-math.inf, math.inf),
    }
    if limits.type not in known:
        raise StudyError(
            f"the set {limits.type} is not supported. The supported sets are: {', '.join([*known, *_ORTHANTS])}"
        )
    lower, upper = known[limits.type]
    if lower is None or upper is None or not lower <= upper:
        raise StudyError(f"a set {limits.type} lacks a bound, or is empty")
    return lower, upper


def _require(stage: Stage, name: str, constraint: Constraint, symbols: Mapping[str, Expression]) -> None:
    if constraint.set.type in (*_INTEGER, *_SEMICONTINUOUS):
        raise StudyError(
            f"{name!r} uses the set {constraint.set.type}, which is supported only for a decision or outgoing state"
        )
    if constraint.set.type in _ORTHANTS:
        for expression in _vector(constraint.function, symbols):
            stage.require(Relation(expression, *_ORTHANTS[constraint.set.type]), name)
        return
    lower, upper = _interval(constraint.set)
    stage.require(Relation(_scalar(constraint.function, symbols), lower, upper), name)


def _scalar(function: Function, symbols: Mapping[str, Expression]) -> Expression:
    if function.type in ("Variable", "SingleVariable"):
        return _symbol(function.name or function.variable, symbols)
    if function.type not in ("ScalarAffineFunction", "ScalarQuadraticFunction"):
        raise StudyError(
            f"a {function.type} is not supported. Functions must be affine, though coefficients may be random"
        )
    if not {"terms", "affine_terms"} & function.model_fields_set:
        raise StudyError(f"a {function.type} lacks its terms")
    parts = []
    for term in [*function.terms, *function.affine_terms, *function.quadratic_terms]:
        if isinstance(term, Term):
            parts.append(term.coefficient * _symbol(term.variable, symbols))
        elif isinstance(term, Product):
            parts.append(term.coefficient * _symbol(term.variable_1, symbols) * _symbol(term.variable_2, symbols))
        else:
            raise StudyError(f"a {function.type} has a term of the wrong kind: {term}")
    return Expression.total(parts) + function.constant


def _vector(function: Function, symbols: Mapping[str, Expression]) -> list[Expression]:
    if function.type == "VectorOfVariables":
        return [_symbol(name, symbols) for name in function.variables]
    if function.type != "VectorAffineFunction":
        raise StudyError(f"a {function.type} is not supported in a vector set")
    rows = [Expression.total([constant]) for constant in function.constants]
    for term in function.terms:
        if not isinstance(term, VectorTerm) or term.output_index > len(rows):
            raise StudyError("a VectorAffineFunction has a term with no valid output_index")
        rows[term.output_index - 1] += term.scalar_term.coefficient * _symbol(term.scalar_term.variable, symbols)
    return rows


def _symbol(name: str, symbols: Mapping[str, Expression]) -> Expression:
    if name not in symbols:
        raise StudyError(f"there is no variable {name!r}. {suggest(name, symbols)}")
    return symbols[name]
