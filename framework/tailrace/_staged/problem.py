"""A multistage stochastic program, stated by one function that builds any stage's subproblem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tailrace._errors import StudyError
from tailrace._model.arrays import Floats, Integers
from tailrace._model.caps import Cap, Constrainable
from tailrace._model.infinity import INFINITE_FROM
from tailrace._model.paths import Quantity, Trajectories
from tailrace._model.results import Results
from tailrace._model.sources import COST_WITH_END_VALUE
from tailrace._shipped import authors_line
from tailrace._staged.caps import check_cappable, is_never_negative, parts_of
from tailrace._staged.compile import program_of
from tailrace._staged.doubts import doubts_of_states
from tailrace._staged.draining import drained
from tailrace._staged.expressions import Expression
from tailrace._staged.nodes import Node, Noise
from tailrace._staged.process import StagedProcess
from tailrace._staged.program import StageProgram
from tailrace._staged.spells import in_spell, share_lost
from tailrace._staged.stage import PENALTY, TIE_BREAK, Stage

_RESERVED = ("cost", "discounted_cost", "reward", "discounted_reward", PENALTY, TIE_BREAK)

Rule = Callable[[int, Floats, Floats], Mapping[str, ArrayLike]]
"""A heuristic policy. It takes a node's position, incoming states [path, state] and noise [path, input].

It returns values [path] for some variables, by name. The others minimise that stage's cost.
"""


@dataclass(frozen=True, eq=False)
class StagedLp(Constrainable):
    """A multistage stochastic program: an LP or MILP at each node of a policy graph, linked by state variables.

    Solvers and simulation use the same subproblems, so they cannot drift apart. A system gives the fields up to `fit`,
    and constraints add the rest.

    Attributes:
        process: The policy graph and its noise.
        stage: A function that states a subproblem on the `Stage` that it is passed. It is called once for each node.
        quantities: What the stages report, besides the cost. One is zero in a stage that does not report it.
        cost_unit: Such as "USD".
        discount: The discount factor from one stage to the next.
        maximise: Whether to report the objective as a reward. Solvers minimise cost less reward either way.
        rules: The system's own heuristic policies by name, for a solver that follows a rule.
        fit: What to store of any fitting that the system did.
        caps: Expected-value constraints. Only a solver that `takes_caps` is given any.
        bans: Caps of zero on what is never negative. They hold almost surely, as rows of every stage.
        guarded: Slack quantities with an `alarm`, which are fixed at zero so that no constraint is met by them.

    Example:
        >>> def state(stage):
        ...     stock, bought = stage.state("stock", initial=0, upper=150), stage.variable("bought")
        ...     stage.require(stock.after == stock.before + bought - 100)
        ...     stage.cost(stage.input("price") * bought)
        >>> problem = tailrace.StagedLp(tailrace.testing.example_stages(price=30), state, cost_unit="USD")
        >>> problem.states, len(problem.programs)
        (['stock'], 4)
    """

    label = "staged LP"

    process: StagedProcess
    stage: Callable[[Stage], None]
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    cost_unit: str = ""
    discount: float = 1.0
    maximise: bool = False
    rules: Mapping[str, Rule] = field(default_factory=dict)
    fit: Results = field(default_factory=Results)
    caps: tuple[Cap, ...] = ()
    bans: tuple[Cap, ...] = ()
    guarded: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 0 < self.discount <= 1:
            raise StudyError(f"the discount is a factor above 0 and at most 1, not {self.discount}")
        if reserved := self.quantities.keys() & set(_RESERVED):
            raise StudyError(f"{min(reserved)!r} is reported already, and cannot be the name of a quantity")
        if self.process.order is None and not self.process._fades(self.discounts):
            raise StudyError(
                "a graph with a cycle needs a discount below 1, or a probability of ending, to have a finite cost"
            )
        _ = self.programs  # Stating every stage now finds mistakes while the study is still being checked.

    @property
    def states(self) -> Sequence[str]:
        """The names of the state variables, in the order that arrays use."""
        return list(self._stated[0])

    @property
    def initial_state(self) -> Floats:
        """The incoming state of the first stage, [state]."""
        return np.array(list(self._stated[0].values()), np.float64)

    @property
    def programs(self) -> Sequence[StageProgram]:
        """The subproblem of each node, as arrays."""
        return self._stated[1]

    @cached_property
    def discounts(self) -> Floats:
        """The discount factor on each node's cost-to-go, [node]: the problem's times the node's own."""
        return np.array([self.discount * node.discount for node in self.process.nodes], np.float64)

    def extended(self, more: Callable[[Stage], object], quantities: Mapping[str, Quantity] | None = None) -> Self:
        """A copy with more variables, constraints or costs in every stage. This is how a `Constraint` adds rows.

        Args:
            more: Called on each `Stage` after the system has stated it. It can look up `stage.variables`,
                `stage.states` and `stage.quantities`.
            quantities: Any new quantities that `more` reports.

        Example:
            >>> limited = problem.extended(lambda stage: stage.require(stage.variables["bought"] <= 120, "pipeline"))
            >>> limited.programs[0].row_names[-1]
            'pipeline'
        """
        if taken := (quantities or {}).keys() & self.quantities.keys():
            raise StudyError(f"there is a quantity {min(taken)!r} already. problem.unused_name gives a free name.")

        def both(stage: Stage) -> None:
            self.stage(stage)
            more(stage)

        return self._constrained(stage=both, quantities={**self.quantities, **(quantities or {})})

    def with_cap(self, cap: Cap) -> Self:
        cap, problem = self._admitted(cap, (*self.bans, *self.caps)), self
        self.parts_of(cap)
        if cap.quantity:
            check_cappable(cap.quantity, self.programs, self.accounts, len(self.states))
        is_ban = cap.limit == 0 and self.is_never_negative(cap)
        if cap.quantity is None and cap.spell > 1:
            # A spell needs states, which every solver's policy must share.
            problem = self.extended(partial(self.capped, cap))
        return problem._constrained(**{"bans": (*self.bans, cap)} if is_ban else {"caps": (*self.caps, cap)})

    def with_spell_cost(self, costs: Sequence[float]) -> Self:
        self._need_shortfall()
        rises = np.diff(costs, prepend=0)[: None if self.process.order is None else 1 + self.process.last_stage]
        if (rises < 0).any():
            raise StudyError("on a staged LP, the cost of a step may not fall as a spell goes on.")

        def charge(stage: Stage) -> None:
            spells = (rise * in_spell(stage, length, self.shortfalls) for length, rise in enumerate(rises, 1) if rise)
            stage.report("spell_penalty", Expression.total(spells))

        penalty = Quantity(self.cost_unit, "The penalty on spells of lost load, which is not in the cost", charged=True)
        return self.extended(charge, {} if "spell_penalty" in self.charges else {"spell_penalty": penalty})

    def capped(self, cap: Cap, stage: Stage) -> Expression:
        """One stage's term in a cap's left-hand side, for a solver to dualise or limit. It may add binary variables."""
        if cap.quantity:
            return stage.quantities[cap.quantity]
        return share_lost(stage, self.shortfalls) if cap.spell == 1 else in_spell(stage, cap.spell, self.shortfalls)

    def parts_of(self, cap: Cap) -> Integers:
        """The part of a cap that each stage is in, [stage], from 0. It is -1 for a stage that is not scored."""
        return parts_of(cap, self.process)

    def is_never_negative(self, cap: Cap) -> bool:
        """Whether the capped quantity is provably non-negative, so that a limit of zero on its mean holds almost
        surely.
        """
        if cap.quantity is None or cap.quantity in self.shortfalls or self.reported[cap.quantity].alarm:
            return True
        return all(is_never_negative(self.accounts.index(cap.quantity), program) for program in self.programs)

    def results(self) -> Results:
        return self.fit

    def doubts(self) -> list[str]:
        """Warnings of a forgotten balance or cost, which would still solve, and give plausible figures."""
        count, doubts = len(self.states), doubts_of_states(self.states, self.process.nodes, self.programs)
        initial = self.initial_state
        for bounds in zip(*((each.lower[:count], each.upper[:count]) for each in self.programs), strict=True):
            room = np.abs(np.array(bounds) - initial)
            doubts += [
                f"the state {name!r} starts within a billionth of its bound, so rounding may hide the difference. "
                "Measure it from that bound"
                for name in compress(self.states, ((room > 0) & (room < 1e-9 * np.abs(initial))).any(axis=0))
            ]
        if not self._has("cost"):
            doubts.append("no stage has a cost or a reward: any feasible plan is then the best")
        return doubts

    def doubts_of_end(self, trajectories: Trajectories) -> Sequence[str]:
        process, steps = self.process, trajectories.timescale.span_steps
        if process.order is None or not 1 < steps == process.last_stage + 1:
            return []
        by_stage = {node.stage: program for node, program in zip(process.nodes, self.programs, strict=True)}
        last, columns = by_stage[process.last_stage], {name: at for at, name in enumerate(self.states)}
        stores = {
            quantity: (columns[state], float(self.initial_state[columns[state]]))
            for state, quantity in self._states_reported(last).items()
            if self.quantities[quantity].kind == "level"
        }
        return drained(trajectories, stores, last, by_stage.get(process.last_stage - 1, last))

    @property
    def accounts(self) -> Sequence[str]:
        """The names of the rows of `StageProgram.reports`. The cost there includes any `charges`.

        The last rows are the load shed in each block, if any stage has load blocks.
        """
        blocks = (f"the shortfall of block {number}" for number in range(self._block_hours.shape[1]))
        return ["cost", *self.quantities, PENALTY, TIE_BREAK, *blocks]

    @property
    def reported(self) -> dict[str, Quantity]:
        """The cost in each of its forms, and the other quantities."""
        unit, undiscounted = self.cost_unit, ", not discounted" if self._is_discounted else ""
        quantities = {"cost": Quantity(unit, f"Cost{undiscounted}"), **self.quantities}
        if self.has_penalty:
            quantities[PENALTY] = Quantity(unit, f"The information-relaxation penalty{undiscounted}")
        if self._terminal_values:
            words = f"Cost plus the terminal value{undiscounted}"
            quantities[COST_WITH_END_VALUE] = Quantity(unit, words, headline=True, verb="costs")
        if self.maximise:
            quantities["reward"] = Quantity(
                unit, f"Reward, the negative of cost{undiscounted}", verb="earns", reward=True
            )
        if self._is_discounted:
            sense = "reward" if self.maximise else "cost"
            words = f"The {sense}, discounted to the first stage"
            quantities[f"discounted_{sense}"] = Quantity(unit, words, reward=self.maximise)
        return quantities

    @cached_property
    def has_penalty(self) -> bool:
        """Whether any stage has an information-relaxation penalty."""
        return self._has(PENALTY)

    @cached_property
    def penalty_holds(self) -> bool:
        """Whether there is a penalty, and simulated paths reach the last stage, so that its mean is zero."""
        process = self.process
        return self.has_penalty and process.order is not None and process.timescale.span_steps > process.last_stage

    @property
    def sign(self) -> int:
        """-1 if it maximises, and otherwise 1: the factor from a cost to the problem's own sense."""
        return -1 if self.maximise else 1

    @property
    def aim(self) -> str:
        """What the objective is, in words."""
        discounted = "discounted " if self._is_discounted else ""
        return f"greatest {discounted}reward" if self.maximise else f"least {discounted}cost"

    def _constrained(self, **changes: Any) -> Self:
        """A copy that guards every slack with an alarm, except those that a cap limits explicitly."""
        capped = {cap.quantity for cap in (*changes.get("bans", self.bans), *changes.get("caps", self.caps))}
        guarded = (name for name, quantity in self.quantities.items() if quantity.alarm and name not in capped)
        return replace(self, guarded=tuple(guarded), **changes)

    def _close(self, stage: Stage) -> None:
        """The rows of bans come last, so that a problem without them has the same columns and the same first rows."""
        for ban in self.bans:
            names = [ban.quantity] if ban.quantity else self.shortfalls if ban.spell == 1 else []
            for amount in [stage.quantities[name] for name in names] or [self.capped(ban, stage)]:
                stage.require(amount <= 0, ban.name)
        for name in self.guarded:
            stage.require(stage.quantities[name] <= 0, f"no {name}, under a constraint")
        for name in self.charges:
            stage.cost(stage.quantities[name])

    @cached_property
    def _block_hours(self) -> Floats:
        """[node, block]. The last row is for a path that has ended."""
        hours = np.zeros((len(self.programs) + 1, max(len(each.block_hours) for each in self.programs)))
        for row, program in zip(hours, self.programs, strict=False):
            row[: len(program.block_hours)] = program.block_hours
        return hours

    @property
    def _terminal_values(self) -> list[str]:
        return [name for name, quantity in self.quantities.items() if quantity.terminal]

    @cached_property
    def _is_discounted(self) -> bool:
        return bool((self.discounts < 1).any())

    def _discounted(self, costs: Floats, nodes: Integers) -> Floats:
        """Discount costs to the first stage, given the nodes that were visited. Both are [path, step]."""
        factors = np.ones(nodes.shape)
        factors[:, 1:] = self.discounts[nodes[:, :-1]]
        return np.asarray(costs * factors.cumprod(axis=1))

    @cached_property
    def _stated(self) -> tuple[dict[str, float], list[StageProgram]]:
        """The initial states are those of the first node that the root leads to."""
        first = self.process.nodes[next(iter(self.process.root))]
        stated = self._state(first, None)
        initial = stated[0]._initial
        programs, reported = [], set[str]()
        for node in self.process.nodes:
            stage, program = stated if node is first else self._state(node, list(initial))
            programs.append(program)
            reported.update(stage._reported)
        if unused := self.quantities.keys() - reported:
            raise StudyError(f"no stage reports the quantity {min(unused)!r}. Use stage.report, or do not declare it")
        return initial, programs

    def _states_reported(self, program: StageProgram) -> dict[str, str]:
        """For each state variable that is reported unchanged, the name of that quantity, which gives its unit."""
        reports, states, accounts = program.reports, self.states, self.accounts
        is_alone = (np.bincount(reports.row)[reports.row] == 1) & (reports.value == 1) & (reports.noise < 0)
        pairs = zip(reports.symbol[is_alone].tolist(), reports.row[is_alone].tolist(), strict=True)
        return {
            states[symbol]: accounts[row]
            for symbol, row in pairs
            if 0 <= symbol < len(states) and accounts[row] in self.quantities
        }

    def _has(self, account: str) -> bool:
        row = self.accounts.index(account)
        return any((program.reports.row == row).any() for program in self.programs)

    def _state(self, node: Node, states: list[str] | None) -> tuple[Stage, StageProgram]:
        stage = Stage(node.name, node.stage, node.period, node.noise.names)
        stage._declared, stage._noise = self.quantities, node.noise.values
        try:
            if self.process.declare:
                stage.inputs = self.process.declare(stage)
            self.stage(stage)
            self._close(stage)
            program = program_of(stage, list(stage._initial) if states is None else states, list(self.quantities))
            _check_infinite_outcomes(program, node.noise)
            return stage, program
        except StudyError as error:
            text = f"{str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'}"
            if self.process.declare and text.endswith("is not linear."):
                text += " This input's lags are states. As a Markov chain, it could multiply a decision."
            raise StudyError(f"{_place_of(error)}in {node.name}, {text}", setting=error.setting) from error


def _check_infinite_outcomes(program: StageProgram, noise: Noise) -> None:
    """An input may be infinite only where that relaxes a constraint."""
    shifts = program.shifts
    for outcome, which in np.argwhere(np.abs(noise.values) >= INFINITE_FROM):
        in_input, value = shifts.noise == which, noise.values[outcome, which]
        rows = shifts.row[in_input]
        pressed = np.where(
            shifts.value[in_input] * value > 0,
            np.append(program.row_upper, 0)[rows],
            np.append(program.row_lower, 0)[rows],
        )
        multiplies = which in (
            *shifts.noise[shifts.symbol >= 0],
            *program.random_cost.noise,
            *program.random_matrix.noise,
        )
        if np.isfinite(pressed).any() or multiplies:
            raise StudyError(
                f"the input {noise.names[which]!r} is {value:g} in outcome {outcome + 1}. A number is infinite from "
                "1e20, and then it can only lift a limit"
            )


def _place_of(error: StudyError) -> str:
    """Where a system's own code made the call that a stage refused, to begin a message with."""
    place = authors_line(error, unless_raised_there=True)
    return place and f"{place}: "
