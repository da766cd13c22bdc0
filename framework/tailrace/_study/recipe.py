"""A case as the study declares it, from which the case of each trial and replication is made."""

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
    """`place` says where in the study a key was written."""

    name: str
    replications: int
    search: Search | None
    place: Callable[[Keys], str]
    _compose: Callable[[Sequence[Override], Sequence[Override]], Case | list[str]]
    _composed: dict[str, Case] = field(default_factory=dict)
    _bases: Sequence[Override] = ()

    def on_runs(self, run_ids: Mapping[Keys, str]) -> "Recipe":
        """The same, with the ids of runs at some keys, in place of the cases that it names there."""
        bases = [Override(tuple(map(str, keys)), run_id, self.place(keys)) for keys, run_id in run_ids.items()]
        return replace(self, _composed={}, _bases=bases) if bases else self

    def candidates(self) -> list[dict[str, Any]]:
        """The settings that the study itself names. Without a search, that is one case, as it stands."""
        return self.search.grid() if self.search else [{}]

    def cases(self, proposal: Mapping[str, Any]) -> list[Case]:
        """The replications of the case with a search's proposal."""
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
        """The case with a search's proposal, or else all that is wrong with it."""
        key = digest(proposal)
        if key not in self._composed:
            for name in proposal.keys() - self.searched.keys():
                return [
                    f"{self.place(('search',))}: it proposed {name}, which is not in over. "
                    f"{suggest(name, self.searched)}"
                ]
            made = self._compose(
                in_order(self.searched[name]._replace(value=value) for name, value in proposal.items()), self._bases
            )
            if isinstance(made, list):
                return made
            self._composed[key] = made
        return self._composed[key]

    @cached_property
    def searched(self) -> dict[str, Override]:
        """An override, as yet with no value, for each key that the search may set."""
        keys = [*self.search.over, *self.search.also_sets()] if self.search else []
        return {key: Override.parse(key, None, f"{self.place(('search', 'over'))}: {key}") for key in keys}


def make_recipe(
    document: Document, name: str, overrides: Sequence[Override], registry: Registry, finder: Finder
) -> Recipe | list[str]:
    """The recipe, with every one of its candidates checked, or else what is wrong."""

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
    # One wrong value is in many combinations, so the first that is wrong speaks for the rest.
    return next((made for made in map(recipe.compose, recipe.candidates()) if isinstance(made, list)), recipe)


def _too_large(recipe: Recipe) -> list[str]:
    search, replications = recipe.search, recipe.replications
    if search is None:
        limit = Search.model_fields["most_runs"].default
        return [f"{recipe.place(('replications',))}: the limit is {limit:,}."] if replications > limit else []
    trials = max(search.most_trials(), search.grid_size)
    runs = trials * replications
    if runs <= search.most_runs:
        return []
    made_of = f" ({trials:,} trials of {replications:,} replications)" if replications > 1 else ""
    return [
        f"{recipe.place(('search', 'over'))}: this search could take {runs:,} runs{made_of}, and the limit is "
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
