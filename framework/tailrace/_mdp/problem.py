"""A cyclic MDP as its author states it: one vectorised step function."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailrace._errors import StudyError, suggest
from tailrace._mdp.joint import JointRegimeProcess
from tailrace._mdp.regimes import RegimeProcess
from tailrace._mdp.tables import MdpTables
from tailrace._mdp.tabulate import AXES, StepArrays, along, tabulate
from tailrace._model.arrays import Floats, Integers
from tailrace._model.caps import Cap, Constrainable
from tailrace._model.checks import check_distributions, check_finite, refuse_where
from tailrace._model.paths import Quantity, lost_load
from tailrace._model.results import Results

_NEEDS_A_NUMBER = ("truth value of an array", "can be converted to", "doesn't define __round__")
_MOST_CHOICES = 200_000_000
_MOST_OUTCOMES = 3_000_000_000


@dataclass(frozen=True)
class Step:
    """What an MDP's step function returns. Each part is a number, or an array that broadcasts with its arguments.

    Attributes:
        next_state: A whole number from 0, below the number of states.
        cost: The cost of the step.
        quantities: Every quantity that the problem declares, by name.
        allowed: An action is forbidden if this is false for any of its possible outcomes.
        probability: The outcomes' probabilities, if the state or the action changes them. By default they are equal.
    """

    next_state: ArrayLike
    cost: ArrayLike
    quantities: Mapping[str, ArrayLike] = field(default_factory=dict)
    allowed: ArrayLike = True
    probability: ArrayLike | None = None


@dataclass(frozen=True)
class Scale:
    """The physical meaning of an MDP's states or actions, for figures and `tailrace decide`.

    Attributes:
        name: Such as "storage".
        values: One for each state, or for each action.
        unit: Their unit.
    """

    name: str
    values: Sequence[float] | Floats
    unit: str = ""


@dataclass(frozen=True, eq=False)
class CyclicMdp(Constrainable):
    """A periodic, average-cost Markov decision process, driven by a Markov chain of regimes.

    In each period the operator observes the state and the input's regime, and takes an action. The input's value is
    then drawn from within the regime. Solvers call `step` on the model's outcomes and a backtest calls it on history,
    so the two cannot drift apart.

    Attributes:
        process: The input. Under a `JointRegimeProcess`, the step function takes a series as `value["price"]`.
        states: The number of states, which are the whole numbers from 0.
        actions: The value of each action, as `step` receives it.
        step: `step(period, state, action, value)`, on arrays that broadcast together. It must work elementwise.
        quantities: What each step reports, besides the cost.
        cost_unit: Such as "USD".
        initial_state: Where a backtest starts.
        interpret: Turns the relative cost-to-go after each period, [period, regime, next state], into results in the
            system's terms, such as water values.
        state_scale: The physical value of each state.
        action_scale: The physical value of each action.
        caps: Constraints on long-run means, which `with_cap` adds.
        spell_cost: The penalties on consecutive steps that shed load, which `with_spell_cost` adds.

    Example:
        >>> def step(period, running, action, demand_gw):
        ...     shed = np.maximum(demand_gw - 4 * running, 0)
        ...     return tailrace.Step(np.clip(running + action, 0, 4), running + 50 * shed, {"shed": shed})
        >>> quantities = {"shed": tailrace.Quantity("GWh", "Load shed", kind="shortfall")}
        >>> mdp = tailrace.CyclicMdp(tailrace.testing.example_regimes(), 5, [-1, 0, 1], step, quantities)
        >>> mdp.tables.shape
        (24, 5, 3, 3)
    """

    label = "cyclic MDP"

    process: RegimeProcess | JointRegimeProcess
    states: int
    actions: Sequence[float]
    step: Callable[[Integers, Integers, NDArray[Any], NDArray[Any]], Step]
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    cost_unit: str = ""
    initial_state: int = 0
    interpret: Callable[[Floats], Results] | None = None
    state_scale: Scale | None = None
    action_scale: Scale | None = None
    caps: tuple[Cap, ...] = ()
    spell_cost: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.states < 1 or len(self.actions) < 1:
            raise StudyError("an MDP needs at least one state and one action")
        if not 0 <= self.initial_state < self.states:
            raise StudyError(f"the initial state {self.initial_state} is not among the states 0 to {self.states - 1}")
        for scale, size in ((self.state_scale, self.states), (self.action_scale, len(self.actions))):
            if scale and len(scale.values) != size:
                raise StudyError(f"the scale {scale.name!r} has {len(scale.values)} values, and should have {size}")
        if "cost" in self.quantities:
            raise StudyError("the cost is not listed among the quantities: give its unit as cost_unit")
        periods, regimes, outcomes = self.process.values.shape
        choices = periods * self.states * regimes * len(self.actions)
        slots = self.longest_spell + 1
        if choices * slots > _MOST_CHOICES or choices * outcomes > _MOST_OUTCOMES:
            raise StudyError(
                f"this model is too large: {periods:,} periods x {self.states:,} states x {regimes:,} regimes x "
                f"{len(self.actions):,} actions may be at most {_MOST_OUTCOMES:,} when multiplied by the {outcomes:,} "
                f"outcomes, and {_MOST_CHOICES:,} when multiplied by the {slots:,} lengths of spell."
            )
        # A trial on one period finds most mistakes while the study is still being checked.
        self.step_everywhere(np.arange(1), self.process.values[:1])

    @property
    def reported(self) -> dict[str, Quantity]:
        """The cost, and the other quantities."""
        return {"cost": Quantity(self.cost_unit, "Cost"), **self.quantities}

    @property
    def longest_spell(self) -> int:
        """How many consecutive steps of load shed the augmented state must count, or 0 if none."""
        return max([len(self.spell_cost), *(cap.spell for cap in self.caps if cap.spell > 1)])

    def with_cap(self, cap: Cap) -> Self:
        cap = self._admitted(cap, self.caps)
        if cap.part_steps or len(self.process.values) % cap.parts:
            raise StudyError(f"a cycle of {len(self.process.values):,} periods has no {cap.parts:,} equal parts.")
        return replace(self, caps=(*self.caps, cap))

    def with_spell_cost(self, costs: Sequence[float]) -> Self:
        self._need_shortfall()
        length = max(len(costs), len(self.spell_cost))
        return replace(self, spell_cost=tuple((_extended(costs, length) + _extended(self.spell_cost, length)).tolist()))

    @cached_property
    def tables(self) -> MdpTables:
        """The step function tabulated on every period, state, regime, action and outcome, for solvers."""
        by_slot = np.append(0.0, _extended(self.spell_cost, self.longest_spell))
        return tabulate(self.step_everywhere, self.process, self.states, len(self.actions), by_slot, self.charges)

    def step_everywhere(self, periods: Integers, values: Floats) -> StepArrays:
        """Call `step` for every state and action in some `periods`, whose `values` are [period, regime, outcome]."""
        state, action = along("state", np.arange(self.states)), along("action", np.asarray(self.actions))
        arrays = self.step_at(along("period", periods), state, action, values[:, None, :, None, :])
        self._check(arrays, periods)
        return arrays

    def step_at(self, period: Integers, state: Integers, action: NDArray[Any], value: Floats) -> StepArrays:
        """Call `step`, and check and return its answer as arrays with as many axes as the arguments have."""
        try:
            step = self.step(period, state, action, value)
        except (ValueError, TypeError) as error:
            if not (slip := _slip(error, value.dtype.names or ())):
                raise
            frame = next(frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__)
            raise StudyError(f"{Path(frame.filename).name}, line {frame.lineno}: {slip}") from error
        if not isinstance(step, Step):
            raise StudyError(f"the step function must return a tailrace.Step, not {type(step).__name__}")
        if undeclared := step.quantities.keys() - self.quantities.keys():
            name = min(undeclared)
            raise StudyError(
                f"the step function gives {name!r}, which is not declared. {suggest(name, self.quantities)}"
            )
        if missing := self.quantities.keys() - step.quantities.keys():
            raise StudyError(f"the step function does not give the declared quantity {min(missing)!r}")
        shape = np.broadcast_shapes(period.shape, state.shape, action.shape, value.shape)
        values = {"cost": step.cost, **step.quantities}
        shaped = {name: _shaped(name, values[name], shape, float) for name in self.reported}
        return StepArrays(
            next_state=_shaped("next_state", step.next_state, shape, None),
            allowed=_shaped("allowed", step.allowed, shape, np.bool_),
            probability=None if step.probability is None else _shaped("probability", step.probability, shape, float),
            values=shaped,
            lost=lost_load(shaped, self.quantities),
        )

    def _check(self, arrays: StepArrays, periods: Integers) -> None:
        axes = {"period": periods, **dict.fromkeys(AXES[1:]), "action": self.actions}
        target = arrays.next_state
        refuse_where(
            ~((target >= 0) & (target < self.states) & (target == np.floor(target))),
            target,
            f"next_state must be a whole number from 0 to {self.states - 1}, but is {{}}",
            axes,
        )
        for name, values in arrays.values.items():
            check_finite(name, values, axes)
        if arrays.probability is not None:
            outcomes = self.process.values.shape[-1]
            probability = np.broadcast_to(arrays.probability, (*arrays.probability.shape[:-1], outcomes))
            check_distributions("probability", probability, axes)


def _slip(error: Exception, series: Sequence[str]) -> str:
    """What an error in a step function means, if it is a usual one."""
    if any(words in str(error) for words in _NEEDS_A_NUMBER):
        return (
            "the step function is called with arrays, and treats one as a single number. Use np.where for if, "
            "np.minimum and np.maximum for min and max, and & or | to join conditions."
        )
    if series and (name := str(error).partition("no field of name ")[2]):
        return f"the input has no series {name!r}. {suggest(name, series)}"
    if series and any(words in str(error) for words in ("VoidDType", "dtype([(", "structured")):
        return f"the input has several series. Take one by its name, as in value[{series[0]!r}]."
    return ""


def _extended(costs: Sequence[float], length: int) -> Floats:
    return np.array([costs[min(position, len(costs) - 1)] if costs else 0 for position in range(length)], np.float64)


def _shaped(name: str, value: ArrayLike, shape: tuple[int, ...], dtype: type | None) -> NDArray[Any]:
    if series := np.asarray(value).dtype.names:
        raise StudyError(f"the step function gives all the input's several series as {name}. Take value[{series[0]!r}]")
    array = np.asarray(value, dtype=dtype)
    if array.size == 1:
        return array.reshape((1,) * len(shape))
    if array.ndim != len(shape) or any(size not in (1, full) for size, full in zip(array.shape, shape, strict=True)):
        raise StudyError(
            f"the step function gives {name} the shape {array.shape}, which does not follow from its arguments' "
            f"shape {shape}. Compute it from them, element by element"
        )
    return array
