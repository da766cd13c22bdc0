"""Expected-value constraints, and what a problem must have to take one."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Self

import numpy as np

from tailrace._errors import StudyError, suggest
from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Quantity, shortfalls
from tailrace._model.problem import Problem
from tailrace._model.results import Results
from tailrace._model.sources import PROMISED
from tailrace_store.records import Metric, Table


@dataclass(frozen=True)
class Cap:
    """An expected-value constraint: `scale` times the mean per step of a `quantity` is at most `limit`.

    The mean is over the long run of an MDP, or over the scored stages of a staged LP.

    Attributes:
        name: What its results are called.
        limit: The right-hand side.
        unit: The limit's unit.
        quantity: The quantity to limit. With None, it is a chance constraint on shedding load.
        spell: With no quantity, a step counts only if it is at least this many in a row to shed load.
        scale: A factor on the mean, such as the steps in a year for an annual total.
        parts: The number of equal parts of the cycle or horizon, such as days, that must each meet the limit.
        part_steps: On a staged LP, the length of a part instead. The last may then be shorter.

    Example:
        >>> cap = tailrace.Cap("eue", 40.0, "MWh/year", quantity="curtailed_energy", scale=52)
        >>> cap.used(np.full(52, 0.5)).tolist()
        [26.0]
    """

    name: str
    limit: float
    unit: str = ""
    quantity: str | None = None
    spell: int = 1
    scale: float = 1.0
    parts: int = 1
    part_steps: int = 0

    def part_of(self, period: Integers, periods: int) -> Integers:
        """The part, from 0, that each `period` is in, of a cycle or horizon of so many `periods`."""
        return period // self.part_steps if self.part_steps else period * self.parts // periods

    def used(self, by_period: Floats) -> Floats:
        """The left-hand side in each part, [part], given the mean of the capped quantity in each period, [period]."""
        return np.asarray(self.scale * by_period.reshape(self.parts, -1).mean(axis=1))

    def results(self, used: Floats, prices: Floats | None, price_unit: str, errors: Floats | None = None) -> Results:
        """What a solver stores of a cap: its left-hand side, slack and shadow price.

        Args:
            used: [part]. The left-hand side.
            prices: [part]. The duals, if the solver has them.
            price_unit: Their unit.
            errors: [part]. The standard errors of `used`, if it was sampled.
        """
        worst = ", in the part where that is highest" if len(used) > 1 else ""
        most, error = float(used.max()), None if errors is None else float(errors[used.argmax()])
        metrics = {
            "slack": Metric(
                self.limit - most, self.unit, "The limit less the left-hand side that the model expects", error
            )
        }
        columns = {"part": np.arange(len(used)) + 1, "promised": used, "slack": self.limit - used}
        if prices is not None:
            meaning = f"What one more unit of the capped quantity would save{worst}"
            metrics["shadow_price"], columns["shadow_price"] = Metric(float(prices.max()), price_unit, meaning), prices
        units = {"promised": self.unit, "slack": self.unit, "shadow_price": price_unit}
        parts = Table({name: values.tolist() for name, values in columns.items()}, units)
        promised = {f"{self.name}.used": Metric(most, self.unit, f"The left-hand side of the cap{worst}", error)}
        return Results(promised).under(PROMISED.prefix, "promised by the model") | Results(
            metrics, {"parts": parts} if len(used) > 1 else {}
        ).under(self.name)

    @staticmethod
    def listing(caps: Sequence["Cap"], verdict: str = "") -> Results:
        """The table of a run's caps, for its report. A `verdict` says what is proved of the policy under them."""
        columns = {name: [getattr(cap, name) for cap in caps] for name in ("name", "limit", "unit")}
        more = {"policy": [verdict] * len(caps)} if verdict else {}
        return Results(tables={"caps": Table(columns | more)} if caps else {})


class Constrainable(Problem):
    """What a cyclic MDP and a staged LP have in common. A constraint with this `form` works on both."""

    label = "cyclic MDP or a staged LP"

    quantities: Mapping[str, Quantity]
    """What the system reports at each step, besides the cost."""
    cost_unit: str
    """The unit of cost, such as "USD"."""

    @property
    @abstractmethod
    def reported(self) -> dict[str, Quantity]:
        """The cost, and the other quantities."""

    @abstractmethod
    def with_cap(self, cap: Cap) -> Self:
        """A copy with one more expected-value constraint. If its name is taken, it gets a number."""

    @abstractmethod
    def with_spell_cost(self, costs: Sequence[float]) -> Self:
        """A copy with a penalty on the first, second and later consecutive steps that shed load.

        The last of the `costs` applies to all later steps. The total is reported as `spell_penalty`.
        """

    @property
    def shortfalls(self) -> list[str]:
        """The names of the quantities that are load shed."""
        return shortfalls(self.quantities)

    @property
    def charges(self) -> list[str]:
        """The names of the penalties: quantities that are in the objective, and not in the cost."""
        return [name for name, quantity in self.quantities.items() if quantity.charged]

    def quantity(self, name: str) -> Quantity:
        """Look up a reported quantity. An unknown name raises a `StudyError` about the caller's setting `quantity`."""
        if name not in self.reported:
            hint = suggest(name, self.reported)
            raise StudyError(f"the system reports no quantity {name!r}. {hint}", setting="quantity")
        return self.reported[name]

    def unused_name(self, name: str) -> str:
        """For a quantity that a constraint adds: the name, with a number if it is taken."""
        return _numbered(name, "_", self.reported)

    def _admitted(self, cap: Cap, others: Iterable[Cap]) -> Cap:
        if cap.quantity is None:
            self._need_shortfall()
        else:
            self.quantity(cap.quantity)
        return replace(cap, name=_numbered(cap.name, "-", [other.name for other in others]))

    def _need_shortfall(self) -> None:
        if not self.shortfalls:
            raise StudyError(
                "the system reports no load shed: none of its quantities is of the kind 'shortfall'. "
                f"Cap the mean of a quantity by name instead: {', '.join(self.reported)}."
            )


def _numbered(name: str, joint: str, taken: Iterable[str]) -> str:
    names = (name if number == 1 else f"{name}{joint}{number}" for number in count(1))
    return next(each for each in names if each not in taken)
