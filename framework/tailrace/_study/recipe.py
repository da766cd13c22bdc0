"""A case as the study declares it, from which a `Case` is composed for each trial and replication."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

from tailrace._data.files import Finder
from tailrace._errors import StudyError, suggest
from tailrace._host.contracts import Search
from tailrace._host.registry import Registry
from tailrace._study.case import Case
from tailrace._study.compose import Composer
from tailrace._study.document import Document, Keys
from tailrace._study.layers import Layers, Override, in_order
from tailrace._study.ranges import range_of
from tailrace._study.sections import WHOLE_STUDY
from tailrace_store.codec import digest

_NOT_SEARCHABLE = (*WHOLE_STUDY, "search", "replications", "replication")


@dataclass
class Recipe:
    """A declared case, with its search and replications. `place` gives a key's location in the study."""

    name: str
    replications: int
    search: Search | None
    place: Callable[[Keys], str]
    _compose: Callable[[Sequence[Override], Sequence[Override]], Case | list[str]]
    _composed: dict[str, Case] = field(default_factory=dict)
    _bases: Sequence[Override] = ()

    def on_runs(self, run_ids: Mapping[Keys, str]) -> "Recipe":
        """A copy with run ids in place of the case names at the given keys."""
        bases = [Override(tuple(map(str, keys)), run_id, self.place(keys)) for keys, run_id in run_ids.items()]
        return replace(self, _composed={}, _bases=bases) if bases else self

    def candidates(self) -> list[dict[str, Any]]:
        """The proposals on the search's initial grid, or one empty proposal if there is no search."""
        return self.search.grid() if self.search else [{}]

    def cases(self, proposal: Mapping[str, Any]) -> list[Case]:
        """One `Case` for each replication of a search's proposal."""
        case = self.compose(proposal)
        if isinstance(case, list):
            raise StudyError("\n".join(case))
        if self.replications == 1:
            return [case]
        numbers = range(case.replication, case.replication + self.replications)
        return [
            replace(case, replication=each, parameters={**case.parameters, "replication": each}) for each in numbers
        ]

    def compose(self, proposal: Mapping[str, Any]) -> Case | list[str]:
        """The `Case` for a search's proposal, or a list of error messages."""
        key = digest(proposal)
        if key not in self._composed:
            if unknown := [name for name in proposal if name not in self.searched]:
                return [
                    f"{self.place(('search',))}: it proposed {unknown[0]}, which is not in over. "
                    f"{suggest(unknown[0], self.searched)}"
                ]
            case = self._compose(
                in_order(self.searched[name]._replace(value=value) for name, value in proposal.items()), self._bases
            )
            if isinstance(case, list):
                return case
            self._composed[key] = case
        return self._composed[key]

    @cached_property
    def searched(self) -> dict[str, Override]:
        """A template override, with no value, for each key that the search may set."""
        keys = [*self.search.over, *self.search.also_sets()] if self.search else []
        return {key: Override.parse(key, None, f"{self.place(('search', 'over'))}: {key}") for key in keys}


def make_recipe(
    document: Document, name: str, overrides: Sequence[Override], registry: Registry, finder: Finder
) -> Recipe | list[str]:
    """Build a case's recipe and validate all its candidates, or return a list of error messages."""

    def layers_with(more: Sequence[Override]) -> Layers:
        layers = Layers(document, name, registry)
        for override in (*overrides, *more):
            layers.override(*override)
        return layers

    def compose(proposed: Sequence[Override], bases: Sequence[Override]) -> Case | list[str]:
        composer = Composer(layers_with([*proposed, *bases]), registry, finder)
        parameters = {".".join(parts): value for parts, value, _ in (*overrides, *proposed) if parts[0] != "search"}
        return composer.compose(parameters) or composer.mistakes

    layers = layers_with([])
    composer = Composer(layers, registry, finder)
    sections = composer.sections()
    search = composer.search(sections) if sections else None
    if sections is None or composer.mistakes:
        return composer.mistakes
    recipe = Recipe(name, sections.replications, search, layers.place, compose)
    if mistakes := _too_large(recipe) or _clashes(recipe, overrides):
        return mistakes
    if search:
        search._range_of = cache(lambda key: range_of(recipe.cases(search.grid()[0])[0], recipe.searched[key].parts))
    # One invalid value appears in many combinations, so only the first invalid candidate is reported.
    return next((case for case in map(recipe.compose, recipe.candidates()) if isinstance(case, list)), recipe)


def _too_large(recipe: Recipe) -> list[str]:
    search, replications = recipe.search, recipe.replications
    if search is None:
        limit = Search.model_fields["most_runs"].default
        return [f"{recipe.place(('replications',))}: the limit is {limit:,}."] if replications > limit else []
    trials = max(search.most_trials(), search.grid_size)
    runs = trials * replications
    if runs <= search.most_runs:
        return []
    breakdown = f" ({trials:,} trials of {replications:,} replications)" if replications > 1 else ""
    return [
        f"{recipe.place(('search', 'over'))}: this search could take {runs:,} runs{breakdown}, and the limit is "
        f"{search.most_runs:,}. To raise it, write most_runs = {runs} in [search], or use --set "
        f"search.most_runs={runs}."
    ]


def _clashes(recipe: Recipe, overrides: Sequence[Override]) -> list[str]:
    searched = recipe.searched
    return [
        *(
            f"{label}: a search cannot vary {parts[0]}."
            for parts, _, label in searched.values()
            if parts[0] in _NOT_SEARCHABLE
        ),
        *(
            f"{label}: the search sets this, so it would have no effect. Use --set 'search.over.{key}=[VALUE, ...]', "
            "or add --set search=false."
            for parts, _, label in overrides
            for key, varied in searched.items()
            if parts[: len(varied.parts)] == varied.parts and recipe.search and key in recipe.search.over
        ),
    ]
