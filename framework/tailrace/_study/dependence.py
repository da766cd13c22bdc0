"""Cases that build on other cases of the same study, which they name where a run's id would go."""

from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from tailrace._errors import StudyError
from tailrace._study.case import run_ids
from tailrace._study.document import Keys
from tailrace._study.recipe import Recipe


def bases_of(recipe: Recipe, cases: Collection[str]) -> dict[Keys, str]:
    """The cases that it names, by the keys of their settings."""
    first = recipe.cases(recipe.candidates()[0])[0]
    return {keys: str(name) for keys, name in run_ids(first) if name in cases}


def waves(recipes: Sequence[Recipe], bases: Mapping[str, Mapping[Keys, str]]) -> list[list[Recipe]]:
    """Each case is in the first wave that comes after all that it builds on."""
    order = TopologicalSorter({recipe.name: bases[recipe.name].values() for recipe in recipes})
    try:
        order.prepare()
    except CycleError as error:
        loop = error.args[1]
        recipe = next(own for own in recipes if own.name == loop[0])
        place = recipe.place(next(iter(bases[loop[0]])))
        raise StudyError(f"{place}: this case builds on itself: {' -> '.join(loop)}.") from None
    found = []
    while order.is_active():
        ready = order.get_ready()
        found.append([recipe for recipe in recipes if recipe.name in ready])
        order.done(*ready)
    return found
