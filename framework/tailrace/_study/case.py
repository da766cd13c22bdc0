"""A case whose components are all instantiated and known to be compatible."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tailrace._data.files import BY_CONTENT
from tailrace._data.series import SeriesName
from tailrace._host.component import Component, find_all, parts
from tailrace._host.context import Arrays, RunId
from tailrace._host.contracts import Constraint, Evaluator, InputModel, Objective, Reader, Solver, System
from tailrace._study.document import Keys

_SECTIONS = ("series", "input", "system", "objective", "constraints", "solver", "evaluators", "bound", "stresses")


def written(component: Component, files: object = None) -> dict[str, Any]:
    """A component's table as in a study file, with all defaults. `files` says how data files are serialised."""
    table = {"use": component.name, **component.model_dump(mode="json", by_alias=True, context=files)}
    for (setting, *key), part in parts(component):
        if key:
            table[str(setting)][key[0]] = written(part, files)
        else:
            table[str(setting)] = written(part, files)
    return table


def deciding(component: Component) -> object:
    """A component's settings for hashing: data files are identified by content, and key order is preserved."""
    return _in_order(written(component, BY_CONTENT))


@dataclass(frozen=True, kw_only=True)
class Case:
    """Everything that one run needs.

    `parameters` are the values set by overrides and by a search. `place` gives a key's location in the study, for error
    messages. `risk_refusal` and `cap_refusal` are the messages to raise if the solver turns out not to support the risk
    measure or an expectation constraint. `folders` is the search path for data and plugins.
    """

    name: str
    seed: int
    replication: int
    series: Mapping[str, Reader]
    input: InputModel | None
    system: System
    objective: Objective
    constraints: Sequence[Constraint]
    solver: Solver
    evaluators: Sequence[Evaluator]
    bound: Solver | None
    stresses: Mapping[str, InputModel]
    parameters: Mapping[str, Any]
    place: Callable[[Keys], str]
    risk_refusal: str
    cap_refusal: str
    folders: Sequence[str] = ()
    stored_arrays: Mapping[str, Arrays] = field(default_factory=dict)

    def components(self) -> Iterator[Component]:
        """Every component that affects the result, including nested ones. Unused series are left out."""
        yield from self.series_behind(*self._consumers()).values()
        for component in self._consumers():
            yield from _with_parts(component)

    def series_behind(self, *components: Component) -> dict[str, Reader]:
        """The series that the components use, directly or indirectly, in dependency order."""
        readers: dict[str, Reader] = {}
        for name in series_names(*components):
            readers |= self.series_behind(self.series[name]) | {name: self.series[name]}
        return readers

    def settings(self, write: Callable[[Component], object] = written) -> dict[str, Any]:
        """The case as a study file would give it, with every default written out."""
        return {
            "seed": self.seed,
            "replication": self.replication,
            "series": {name: write(reader) for name, reader in self.series_behind(*self._consumers()).items()},
            **({"input": write(self.input)} if self.input else {}),
            "system": write(self.system),
            "objective": write(self.objective),
            "constraints": [write(constraint) for constraint in self.constraints],
            "solver": write(self.solver),
            "evaluators": [write(evaluator) for evaluator in self.evaluators],
            **({"bound": write(self.bound)} if self.bound else {}),
            **({"stresses": {name: write(model) for name, model in self.stresses.items()}} if self.stresses else {}),
        }

    def _consumers(self) -> list[Component]:
        components = [
            self.input,
            self.system,
            self.objective,
            *self.constraints,
            self.solver,
            *self.evaluators,
            self.bound,
        ]
        return [*filter(None, components), *self.stresses.values()]


def run_ids(case: Case) -> Iterator[tuple[Keys, RunId]]:
    """The earlier runs that the case's settings name, each with the keys of its setting."""
    return find_all({key: getattr(case, key) for key in _SECTIONS}, RunId)


def series_names(*components: Component) -> list[str]:
    """The series that the components name directly."""
    return [str(name) for _, name in find_all(components, SeriesName)]


def _in_order(value: object) -> object:
    if isinstance(value, dict):
        return {"table": [[key, _in_order(item)] for key, item in value.items()]}
    return list(map(_in_order, value)) if isinstance(value, list) else value


def _with_parts(component: Component) -> Iterator[Component]:
    yield component
    for _, part in parts(component):
        yield from _with_parts(part)
