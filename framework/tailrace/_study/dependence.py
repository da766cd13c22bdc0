"""Dependencies between the cases of a study. A setting that takes a run id may name another case instead."""

from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from tailrace._errors import StudyError
from tailrace._study.case import run_ids
from tailrace._study.document import Keys
from tailrace._study.recipe import Recipe


def bases_of(recipe: Recipe, cases: Collection[str]) -> dict[Keys, str]:
    """The cases that a recipe depends on, keyed by the settings that name them."""
    first = recipe.cases(recipe.candidates()[0])[0]
    return {keys: str(name) for keys, name in run_ids(first) if name in cases}


def waves(recipes: Sequence[Recipe], bases: Mapping[str, Mapping[Keys, str]]) -> list[list[Recipe]]:
    """Group the recipes into topological levels: each is in the first wave after all the cases it depends on."""
    order = TopologicalSorter({recipe.name: bases[recipe.name].values() for recipe in recipes})
    try:
        order.prepare()
    except CycleError as error:
        cycle = error.args[1]
        recipe = next(each for each in recipes if each.name == cycle[0])
        place = recipe.place(next(iter(bases[cycle[0]])))
        raise StudyError(f"{place}: this case builds on itself: {' -> '.join(cycle)}.") from None
    levels = []
    while order.is_active():
        ready = order.get_ready()
        levels.append([recipe for recipe in recipes if recipe.name in ready])
        order.done(*ready)
    return levels
