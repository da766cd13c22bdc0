"""Exhaustive grid search."""

from tailrace import Exploration, Search
from tailrace_plugins.searches.judging import verdict_for_best


class Grid(Search):
    """Tries every combination of the values in `over`, and chooses the best."""

    name = "grid"

    def explore(self) -> Exploration:
        trials = yield self.grid()
        return verdict_for_best(self, trials)
