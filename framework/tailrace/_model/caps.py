"""A limit on a mean, and what a problem must have to take one."""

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
    """`scale` times the mean per step of a `quantity` is at most `limit`.

    That is the long-run mean of an MDP, and the mean over a staged LP's scored stages. With no quantity, what is
    averaged is whether the step is at least the `spell`-th in a row to lose load.

    With several `parts`, the cycle or horizon is cut into that many equal parts, such as days, and each must meet the
    cap. On a staged LP, `part_steps` can give their length instead, and then the last may be short.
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
        return period // self.part_steps if self.part_steps else period * self.parts // periods

    def used(self, by_period: Floats) -> Floats:
        """What each part of a cycle uses, in the limit's unit, given the mean of what is capped in each period."""
        return np.asarray(self.scale * by_period.reshape(self.parts, -1).mean(axis=1))

    def results(self, used: Floats, prices: Floats | None, price_unit: str, errors: Floats | None = None) -> Results:
        """What a solver stores: the promise, slack and shadow price, from those of each part.

        `errors` are the standard errors of `used`, if it was sampled.
        """
        worst = ", in the part where that is highest" if len(used) > 1 else ""
        most, error = float(used.max()), None if errors is None else float(errors[used.argmax()])
        metrics = {"slack": Metric(self.limit - most, self.unit, "The limit less what is promised", error)}
        columns = {"part": np.arange(len(used)) + 1, "promised": used, "slack": self.limit - used}
        if prices is not None:
            meaning = f"What one more unit of the capped quantity would save{worst}"
            metrics["shadow_price"], columns["shadow_price"] = Metric(float(prices.max()), price_unit, meaning), prices
        units = {"promised": self.unit, "slack": self.unit, "shadow_price": price_unit}
        parts = Table({name: values.tolist() for name, values in columns.items()}, units)
        promised = {f"{self.name}.used": Metric(most, self.unit, f"What is capped{worst}", error)}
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
    cost_unit: str

    @property
    @abstractmethod
    def reported(self) -> dict[str, Quantity]:
        """The cost, and the other quantities."""

    @abstractmethod
    def with_cap(self, cap: Cap) -> Self:
        """The same problem under one more cap. A name that is taken gets a number."""

    @abstractmethod
    def with_spell_cost(self, costs: Sequence[float]) -> Self:
        """The same problem, with a charge on the first, second and later steps in a row that lose load.

        The last of the `costs` goes for all steps after it. The total is reported as `spell_penalty`.
        """

    @property
    def shortfalls(self) -> list[str]:
        """The quantities that mean lost load."""
        return shortfalls(self.quantities)

    @property
    def charges(self) -> list[str]:
        """The quantities that are in the objective, and not in the cost."""
        return [name for name, quantity in self.quantities.items() if quantity.charged]

    def quantity(self, name: str) -> Quantity:
        """One of those `reported`. An unknown name is an error about the setting `quantity`."""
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
