"""Checking that a case's components are compatible, and suggesting alternatives when they are not."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

from tailrace._errors import suggest
from tailrace._host.component import Component
from tailrace._host.contracts import Constraint, Evaluator, InputModel, Objective, Solver, System
from tailrace._host.registry import Registry
from tailrace._model.risk import Risk
from tailrace._study.document import Keys

_HasForm = TypeVar("_HasForm", Solver, Constraint)


@dataclass(frozen=True)
class Pairing:
    """Checks compatibility from class declarations. Checks that need the built problem are in `Solver.check`."""

    registry: Registry
    system: System

    def default_solvers(self) -> list[type[Solver]]:
        named = self.system.default_solver
        return [solver for solver in self._compatible(Solver) if (solver.name == named if named else solver.default)]

    def mismatches(self, components: Mapping[Keys, Component], *, has_input: bool) -> Iterator[tuple[Keys, str]]:
        """The key and message of each incompatibility. `components` is keyed by location in the study."""
        if not has_input and (text := self._wrong_input(None)):
            yield ("input",), text
        evaluators = [component.name for component in components.values() if isinstance(component, Evaluator)]
        for keys, component in components.items():
            if isinstance(component, InputModel) and (text := self._wrong_input(component)):
                yield keys, text
            elif (
                isinstance(component, Solver | Constraint)
                and (text := self._wrong_form(component, components.get(("objective",))))
            ) or (
                isinstance(component, Objective) and (text := self._wrong_risk(component, components.get(("solver",))))
            ):
                yield (*keys, "use"), text
            elif keys == ("bound",) and isinstance(component, Solver) and not component.gives_bound:
                compatible = [other for other in self._compatible(Solver) if other.gives_bound]
                yield (
                    (*keys, "use"),
                    f"the solver {component.name!r} gives no bound for each path. {choices(compatible)}",
                )
            elif isinstance(component, Evaluator) and component.name in evaluators[: int(keys[-1])]:
                yield keys, f"{component.name!r} is listed twice, and its metrics would have the same names."

    def _wrong_input(self, given: InputModel | None) -> str:
        takes, name = self.system.takes, self.system.name
        if takes is None:
            return f"the system {name!r} takes no input. Leave this table out." if given else ""
        if given and issubclass(given.gives, takes):
            return ""
        compatible = [model for model in self.registry.all(InputModel) if issubclass(model.gives, takes)]
        has = f"{given.name!r} gives a {given.gives.label}" if given else "the study has no input"
        return f"the system {name!r} needs a {takes.label}, and {has}. {choices(compatible)}"

    def _wrong_form(self, component: Solver | Constraint, objective: Component | None) -> str:
        form = self.system.form
        if issubclass(form, component.form):
            return ""
        solvers = self._compatible(Solver)
        risk_compatible = [
            solver for solver in solvers if isinstance(objective, Objective) and _may_take(solver, objective)
        ]
        compatible = (risk_compatible or solvers) if isinstance(component, Solver) else self._compatible(Constraint)
        systems = [system for system in self.registry.all(System) if issubclass(system.form, component.form)]
        remedy = (
            choices(compatible)
            if compatible
            else f"No {component.kind} takes that. Leave it out, or change the system. {choices(systems)}"
        )
        forms = f"takes a {component.form.label}, and the system {self.system.name!r} is a {form.label}"
        return f"the {component.kind} {component.name!r} {forms}. {remedy}"

    def _wrong_risk(self, objective: Objective, solver: Component | None) -> str:
        if not isinstance(solver, Solver) or _may_take(solver, objective):
            return ""
        return self.risk_refusal(objective.name, objective.gives, type(solver))

    def risk_refusal(self, objective: str, kind: type[Risk], solver: type[Solver]) -> str:
        """The message for a solver that cannot minimise this kind of risk measure, with the alternatives."""
        if compatible := [other for other in self._compatible(Solver) if issubclass(kind, other.takes)]:
            return f"the solver {solver.name!r} cannot minimise {objective!r}. Change the solver. {choices(compatible)}"
        others = [other for other in self.registry.all(Objective) if issubclass(other.gives, solver.takes)]
        return f"no solver of a {self.system.form.label} can minimise {objective!r}. {choices(others)}"

    def cap_refusal(self, solver: type[Solver]) -> str:
        return (
            f"the solver {solver.name!r} takes no cap on a mean (an expectation constraint). It takes a limit of 0, a "
            "penalty or a "
            f"floor. Change the solver. {choices(other for other in self._compatible(Solver) if other.takes_caps)}"
        )

    def _compatible(self, contract: type[_HasForm]) -> list[type[_HasForm]]:
        return [component for component in self.registry.all(contract) if issubclass(self.system.form, component.form)]


def _may_take(solver: Solver | type[Solver], objective: Objective) -> bool:
    """Whether the solver may accept the objective. One that declares a general `RiskMeasure` is checked later."""
    return issubclass(objective.gives, solver.takes) or any(issubclass(kind, objective.gives) for kind in solver.takes)


def choices(components: Iterable[type[Component]]) -> str:
    return suggest("", (component.name for component in components))
