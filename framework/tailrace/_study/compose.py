"""Instantiating a case's components from its merged settings."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar, get_origin

from tailrace._data.files import Finder
from tailrace._data.series import SeriesName
from tailrace._errors import StudyError, suggest
from tailrace._host.component import Component, find_all, models_in
from tailrace._host.contracts import Constraint, Evaluator, InputModel, Objective, Reader, Search, Solver, System
from tailrace._host.registry import Registry
from tailrace._host.searching import Sampler
from tailrace._model.risk import RiskMeasure
from tailrace._model.sources import ResultSource
from tailrace._study.case import Case, series_names
from tailrace._study.document import Keys
from tailrace._study.layers import Layers
from tailrace._study.pairing import Pairing, choices
from tailrace._study.sections import Sections
from tailrace._study.settings import validate

_Kind = TypeVar("_Kind", bound=Component)
_Table = dict[str, Any]


class Composer:
    """Composes one case, collecting every error in `mistakes` instead of stopping at the first."""

    def __init__(self, layers: Layers, registry: Registry, finder: Finder) -> None:
        self.mistakes: list[str] = []
        self._layers = layers
        self._registry = registry
        self._finder = finder
        self._components: dict[Keys, Component] = {}

    def sections(self) -> Sections | None:
        sections = validate(Sections, self._layers.settings, "a case")
        if isinstance(sections, list):
            for keys, text in sections:
                self._refuse(keys, text)
            return None
        return sections

    def search(self, sections: Sections) -> Search | None:
        """The case's search, if any, with defaults filled in for the metrics `cost` and `by`."""
        search = None if sections.search is None else self._make(Search, ("search",), sections.search)
        if search is None:
            return None
        sources, criterion = [ResultSource(str(table.get("use"))) for table in sections.evaluators], search.by
        sources.sort(key=lambda source: not source.holds(criterion))
        cost = search.cost or next((source.name("cost") for source in sources), "objective")
        by = criterion or cost
        is_default = bool(sources) and not search.cost and criterion != cost
        search = search.model_copy(update={"cost": cost, "by": by})
        if is_default:
            search._default_cost_keys = ("cost",) if criterion else ("cost", "by")
        name = next((source.evaluator for source in sources if source.holds(by)), "")
        evaluator = next((each for each in self._registry.all(Evaluator) if each.name == name), Evaluator)
        search._sampler = Sampler(name, evaluator.settings_for_batch)
        try:
            search.also_sets()
        except StudyError as error:
            self._refuse(("search", "by"), str(error))
        return search

    def compose(self, parameters: Mapping[str, Any]) -> Case | None:
        sections = self.sections()
        if sections is None:
            return None
        series = {name: self._make(Reader, ("series", name), table) for name, table in sections.series.items()}
        input_model = None if sections.input is None else self._make(InputModel, ("input",), sections.input)
        system = self._make(System, ("system",), sections.system or {})
        objectives = [objective for objective in self._registry.all(Objective) if objective.default]
        objective = self._make(Objective, ("objective",), _or_default(sections.objective, objectives))
        constraints = self._make_each(Constraint, "constraints", sections.constraints)
        evaluators = self._make_each(Evaluator, "evaluators", sections.evaluators)
        bound = None if sections.bound is None else self._make(Solver, ("bound",), sections.bound)
        stresses = self._stresses(sections) if input_model or sections.input is None else {}
        self._check_series(sections.series)
        if system is None:
            return None
        pairing = Pairing(self._registry, system)
        solver = self._make(Solver, ("solver",), _or_default(sections.solver, pairing.default_solvers()))
        for keys, text in pairing.mismatches(self._components, has_input=sections.input is not None):
            self._refuse(keys, text)
        if self.mistakes or objective is None or solver is None:
            return None
        return Case(
            name=self._layers.case,
            seed=sections.seed,
            replication=sections.replication,
            series={name: reader for name, reader in series.items() if reader},
            input=input_model,
            system=system,
            objective=objective,
            constraints=constraints,
            solver=solver,
            evaluators=evaluators,
            bound=bound,
            stresses=stresses,
            parameters=parameters,
            place=self._layers.place,
            risk_refusal=pairing.risk_refusal(objective.name, RiskMeasure, type(solver)),
            cap_refusal=pairing.cap_refusal(type(solver)),
            folders=[str(folder.absolute()) for folder in self._finder.folders],
        )

    def _stresses(self, sections: Sections) -> dict[str, InputModel]:
        if sections.stresses and not sections.evaluators:
            self._refuse(("stresses",), "a stress test is simulated by the study's evaluators, and there are none.")
        models = {}
        for name, changes in (sections.stresses or {}).items():
            if "." in name:
                self._refuse(("stresses", name), "this name becomes part of metric names, so it cannot contain a dot.")
            elif model := self._make(InputModel, ("stresses", name), self._layers.merged(sections.input, changes)):
                models[name] = model
        return models

    def _refuse(self, keys: Keys, text: str) -> None:
        self.mistakes.append(f"{self._layers.place(keys)}: {text}")

    def _make(
        self, contract: type[_Kind], keys: Keys, table: _Table, inherited: Mapping[str, Any] = {}
    ) -> _Kind | None:
        """Instantiate the component that a table names, or record its errors and return None.

        `inherited` holds default settings that an enclosing component passes down.
        """
        name = table.get("use")
        if not isinstance(name, str):
            for key in table:
                if suggest(key, ["use"]).startswith("Did") and key != "use":
                    self._refuse((*keys, key), f"there is no setting {key!r}. Did you mean 'use'?")
                    return None
            self._refuse(keys, f'say which {contract.kind}, with use = "NAME". {choices(self._registry.all(contract))}')
            return None
        try:
            model = self._registry.find(contract, name)
        except StudyError as error:
            self._refuse((*keys, "use"), str(error))
            return None
        layers = {key: self._layers.layer((*keys, key)) for key in model.alternatives if key in table}
        replaced = [key for key, layer in layers.items() if layer < max(layers.values())]
        settings = {key: value for key, value in table.items() if key not in ("use", *replaced)}
        settings = {key: value for key, value in inherited.items() if key in model.model_fields} | settings
        if not self._make_parts(model, keys, settings):
            return None
        component = validate(model, settings, f"the {contract.kind} {name!r}", self._finder)
        if isinstance(component, list):
            for inner, text in component:
                self._refuse((*keys, *inner), text)
            return None
        self._components[keys] = component
        return component

    def _make_parts(self, model: type[Component], keys: Keys, settings: _Table) -> bool:
        """Replace the tables of nested components in `settings` with instances, and return whether all are valid."""
        errors_before, as_written = len(self.mistakes), dict(settings)
        for key, field in model.model_fields.items():
            contract = next((each for each in models_in(field.annotation) if issubclass(each, Component)), None)
            if not (contract and isinstance(tables := settings.get(key), dict)):
                continue
            if get_origin(field.annotation) is None:
                settings[key] = self._make(contract, (*keys, key), tables, model.for_part(key, as_written))
                self._components.pop((*keys, key), None)
            else:
                settings[key] = {
                    name: self._make(contract, (*keys, key, name), table, model.for_part(name, as_written))
                    if isinstance(table, dict)
                    else table
                    for name, table in tables.items()
                }
                for name in tables:
                    self._components.pop((*keys, key, name), None)
        return len(self.mistakes) == errors_before

    def _make_each(self, contract: type[_Kind], section: str, tables: list[_Table]) -> list[_Kind]:
        components = [self._make(contract, (section, position), table) for position, table in enumerate(tables)]
        return [component for component in components if component]

    def _check_series(self, declared: Mapping[str, _Table]) -> None:
        for keys, component in self._components.items():
            for inner, name in find_all(component, SeriesName):
                if name not in declared:
                    self._refuse((*keys, *inner), f"there is no series {str(name)!r}. {suggest(name, declared)}")
        graph = {str(keys[1]): series_names(reader) for keys, reader in self._components.items() if keys[0] == "series"}
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            cycle = error.args[1]
            self._refuse(("series", cycle[0]), f"this series depends on itself: {' -> '.join(cycle)}.")


def _or_default(table: _Table | None, defaults: list[type[_Kind]]) -> _Table:
    """Fill in a table's missing `use` with the default component, if there is exactly one."""
    return ({"use": defaults[0].name} if len(defaults) == 1 else {}) | (table or {})
