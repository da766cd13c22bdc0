"""What a policy is asked about today, and what it answers."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from tailrace._errors import StudyError, suggest
from tailrace_store.records import Note, Table

Amounts = float | str | Mapping[str, float | str] | None
"""Numbers by name, or one number if there is only one name. Text may add a unit, as in "1.2 TWh"."""


@dataclass(frozen=True)
class Situation:
    """What is known today, for `Policy.decide`.

    Attributes:
        date: Today's date.
        stage: Instead of a date, the stage's number from 1, or a node's name.
        state: The incoming state variables by name, in physical units.
        inputs: This step's realised inputs by name, in physical units.
    """

    date: datetime | None = None
    stage: int | str | None = None
    state: Amounts = None
    inputs: Amounts = None


class Amount(NamedTuple):
    """A number with its unit.

    Attributes:
        value: The number.
        unit: Its unit, if the model gives one.
    """

    value: float
    unit: str = ""


@dataclass(frozen=True)
class Decision:
    """What a policy does in one step. Each part maps names to an `Amount`.

    Attributes:
        when: The stage or period, in words.
        action: The decision variables.
        next_state: The outgoing state variables.
        marginal_values: What one more unit of each state variable is worth, such as a water value.
        quantities: The step's cost, and the system's other quantities.
        notes: Notes and warnings.

    Example:
        >>> decision = tailrace.Decision("week 3", action={"release": tailrace.Amount(120.0, "MW")})
        >>> decision.action["release"].value, decision.table.columns["unit"]
        (120.0, ['MW'])
    """

    when: str
    action: Mapping[str, Amount] = field(default_factory=dict)
    next_state: Mapping[str, Amount] = field(default_factory=dict)
    marginal_values: Mapping[str, Amount] = field(default_factory=dict)
    quantities: Mapping[str, Amount] = field(default_factory=dict)
    notes: Sequence[Note] = ()

    @property
    def table(self) -> Table:
        """A row for each amount."""
        parts = {
            "action": self.action,
            "next state": self.next_state,
            "marginal value": self.marginal_values,
            "this step": self.quantities,
        }
        rows = [(kind, name, *amount) for kind, amounts in parts.items() for name, amount in amounts.items()]
        return Table({name: [row[at] for row in rows] for at, name in enumerate(("kind", "name", "value", "unit"))})

    def _repr_html_(self) -> str:
        return self.table._repr_html_(self.when)


def in_units(given: Amounts, units: Mapping[str, str], kind: str, optional: Collection[str] = ()) -> dict[str, float]:
    """Convert the given amounts to the model's `units`. Every name is needed, unless it is `optional`."""
    needed = [name for name in units if name not in optional]
    if not isinstance(given, Mapping | None):
        if len(needed) != 1 and len(units) != 1:
            raise StudyError(f"give each {kind} by its name. They are: {_listed(units, units)}.")
        given = {next(iter(needed or units)): given}
    given = given or {}
    for name in given:
        if name not in units:
            raise StudyError(f"there is no {kind} {name!r}. {suggest(name, units)}")
    if lacking := [name for name in needed if name not in given]:
        raise StudyError(f"give the {kind} {_listed(lacking, units)}.")
    return {name: _number(amount, units[name], f"the {kind} {name!r}") for name, amount in given.items()}


def _listed(names: Collection[str], units: Mapping[str, str]) -> str:
    return ", ".join(repr(name) + (f" in {units[name]}" if units[name] else "") for name in names) or "none"


def _number(amount: float | str, unit: str, place: str) -> float:
    from tailrace._data.units import convert  # It loads NumPy.

    number, _, written_unit = amount.strip().partition(" ") if isinstance(amount, str) else (amount, "", "")
    try:
        value = float(convert(float(number), written_unit.strip() or unit, unit))
    except (TypeError, ValueError):
        value = math.nan
    except StudyError as error:
        raise StudyError(
            f"{place}: {error if unit else 'the model gives it no unit, so give a plain number'}."
        ) from None
    if not math.isfinite(value):
        raise StudyError(f"{place} is {amount!r}, which is no finite number.")
    return value
