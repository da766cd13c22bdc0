"""A lower bound on a level, such as a reservoir's minimum zone or guide curve."""

from dataclasses import replace
from typing import Any

import numpy as np

from tailrace import (
    Cap,
    Constrainable,
    Constraint,
    Context,
    CyclicMdp,
    Floats,
    Integers,
    Quantity,
    Stage,
    StagedLp,
    Step,
    StudyError,
    setting,
    suggest,
)
from tailrace_plugins.tables.amounts import Amounts, amounts
from tailrace_plugins.tables.labels import Periods


class Floor(Constraint[Constrainable]):
    """Keeps a level, such as storage, at or above a floor that may vary by season.

    It is a hard constraint, or a soft one if it has a `price`. The violation is reported as NAME_below_floor, where
    NAME is the quantity. The penalty on it is part of the objective, but is reported separately from the cost, as
    NAME_floor_penalty.
    """

    name = "floor"
    gives_way = True

    quantity: str = setting(
        "storage", description="The name of a quantity that the system reports as a level", min_length=1
    )
    level: Amounts = setting(
        description="The floor, in the quantity's unit: a number, or one for each period of the year, as a list or a "
        "table. A shorter list divides the year into that many equal seasons"
    )
    price: float | None = setting(
        None,
        description="The penalty for each unit below the floor, at each step. By default, the floor is a hard "
        "constraint",
        gt=0,
    )

    def apply(self, problem: Constrainable, context: Context) -> Constrainable:
        levels = [name for name, quantity in problem.quantities.items() if quantity.kind == "level"]
        if self.quantity not in levels:
            hint = f"{suggest(self.quantity, levels)} The constraint 'mean-limit' can cap any quantity."
            raise StudyError(f"the system reports no level {self.quantity!r}. {hint}", setting="quantity")
        unit, below = problem.quantity(self.quantity).unit, problem.unused_name(f"{self.quantity}_below_floor")
        added = {below: (Quantity(unit, f"How far {self.quantity} is below its floor", "level"), 1.0)}
        if self.price:
            penalty = Quantity(
                problem.cost_unit, "Penalty for being below the floor: in the objective, not in the cost", charged=True
            )
            added[problem.unused_name(f"{self.quantity}_floor_penalty")] = penalty, self.price
        assert isinstance(problem, CyclicMdp | StagedLp)
        terms = self.quantity, self._by_period(problem, unit, context), added
        floored = (
            _floored_staged_lp(problem, *terms) if isinstance(problem, StagedLp) else _floored_mdp(problem, *terms)
        )
        return floored if self.price else floored.with_cap(Cap(self.name, 0, f"{unit} below".strip(), below))

    def _by_period(self, problem: CyclicMdp | StagedLp, unit: str, context: Context) -> Floats:
        """The floor in each period of the cycle or year. A period takes the season that contains its midpoint."""
        step = problem.process.step
        if isinstance(problem, CyclicMdp):
            periods = len(problem.process.values)
        else:
            periods = step.per_year if step else 1 + max(node.period for node in problem.process.nodes)
        seasons = len(self.level) if isinstance(self.level, list) and 0 < len(self.level) < periods else periods
        if seasons < periods and step is None:
            raise StudyError(f"with no calendar there are no seasons. Give 1 number, or {periods:,}.", setting="level")
        by_season = amounts(self.level, "level", context, [Periods(seasons, step)], unit=unit)
        return by_season[(2 * np.arange(periods) + 1) * seasons // (2 * periods)]


# The quantities that the constraint adds, each with its factor on the violation. The first is the violation itself.
_Added = dict[str, tuple[Quantity, float]]


def _floored_staged_lp(problem: StagedLp, level: str, floor: Floats, added: _Added) -> StagedLp:
    def state(stage: Stage) -> None:
        below = stage.variable(next(iter(added)))
        stage.require(stage.quantities[level] + below >= floor[stage.period % len(floor)], f"the floor of {level}")
        for name, (_, factor) in added.items():
            stage.report(name, factor * below)

    return problem.extended(state, {name: quantity for name, (quantity, _) in added.items()})


def _floored_mdp(problem: CyclicMdp, level: str, floor: Floats, added: _Added) -> CyclicMdp:
    def step(period: Integers, state: Integers, action: Any, value: Floats) -> Step:
        result = problem.step(period, state, action, value)
        below = floor[period] - np.asarray(result.quantities[level])
        # A level that is on the floor but for rounding must not break a ban.
        below = np.where(below > 1e-9 * np.abs(floor[period]), below, 0.0)
        return replace(
            result, quantities={**result.quantities, **{name: factor * below for name, (_, factor) in added.items()}}
        )

    return replace(
        problem,
        step=step,
        quantities={**problem.quantities, **{name: quantity for name, (quantity, _) in added.items()}},
    )
