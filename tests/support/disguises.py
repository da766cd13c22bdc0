"""Transformations of a staged problem that must leave its optimum unchanged, and random problems to apply them to."""

from dataclasses import dataclass, replace

import numpy as np

from tailrace import Expression, Noise, Relation, StagedLp
from tests.support.staged import chain


@dataclass(frozen=True)
class Disguise:
    """An equivalent restatement of a staged problem, with worse numerics.

    `bounds` replaces each infinite bound. `rows` is the right-hand side of some added, non-binding rows. Units change
    by up to `decades` powers of ten either way: by a common factor, or if `mixed` by a separate one for each variable,
    row and input. `shuffle` permutes the variables and rows. `penalty` is the cost of two new slacks on each row.
    """

    seed: int = 0
    bounds: float = np.inf
    rows: float | None = None
    decades: float = 0
    mixed: bool = False
    shuffle: bool = False
    penalty: float | None = None

    def factor(self, *name):
        """The unit factor of the named variable, row, input or cost. Half of all factors are at an extreme."""
        rng = np.random.default_rng([self.seed, *str(name if self.mixed or name == ("cost",) else "").encode()])
        return 10.0 ** (self.decades * np.clip(rng.uniform(-2, 2), -1, 1))

    def of(self, problem):
        """The problem in disguise. Its optimum is the plain one's times `factor("cost")`."""
        nodes = problem.process.nodes
        programs = {node.name: (node, program) for node, program in zip(nodes, problem.programs, strict=True)}

        def in_units(noise):
            columns = zip(noise.names, noise.values.T, strict=True)
            return Noise({name: values * self.factor("input", name) for name, values in columns}, noise.probability)

        process = replace(problem.process, nodes=[replace(node, noise=in_units(node.noise)) for node in nodes])
        return StagedLp(
            process,
            lambda stage: self._state(stage, problem, *programs[stage.node]),
            discount=problem.discount,
            maximise=problem.maximise,
        )

    def _state(self, stage, problem, node, program):
        rng, (height, width) = np.random.default_rng([self.seed, stage.index]), program.shape
        order = rng.permutation if self.shuffle else np.arange
        plain, before = [None] * width, [None] * len(problem.states) + [1.0]
        for column in order(width):
            name, least, integer = program.column_names[column], program.least[column], bool(program.integer[column])
            unit = 1.0 if integer else self.factor("column", name)
            lower, upper = np.clip([least or program.lower[column], program.upper[column]], -self.bounds, self.bounds)
            if column < len(problem.states):
                state = stage.state(
                    name, problem.initial_state[column] * unit, lower * unit, upper * unit, integer=integer
                )
                plain[column], before[column] = state.after / unit, state.before / unit
            else:
                plain[column] = (
                    stage.variable(name, lower * unit, upper * unit, integer=integer, or_zero=least > 0) / unit
                )
        inputs = [*(stage.input(name) / self.factor("input", name) for name in node.noise.names), 1.0]
        sums = [[] for _ in range(height + 1)]
        for row, column, value in zip(*program.matrix.tocoo().coords, program.matrix.data, strict=True):
            sums[row].append(value * plain[column])
        for row, column, which, value in zip(*program.random_matrix, strict=True):
            sums[row].append(value * plain[column] * inputs[which])
        for row, state, which, value in zip(*program.shifts, strict=True):
            sums[row].append(value * before[state] * inputs[which])
        sums[-1] += [cost * variable for cost, variable in zip(program.cost, plain, strict=True)]
        sums[-1] += [
            value * plain[at] * inputs[which] for at, _, which, value in zip(*program.random_cost, strict=True)
        ]
        for row in order(height):
            unit = self.factor("row", row)
            for sign in (1, -1) if self.penalty else ():
                slack = stage.variable(f"slack {row} {sign}", upper=self.bounds * unit) / unit
                sums[row].append(sign * slack)
                sums[-1].append(self.penalty * slack)
            slack = self.bounds * np.abs(program.matrix[[row]].data).max(initial=1)
            lower, upper = np.clip([program.row_lower[row], program.row_upper[row]], -slack, slack)
            stage.require(Relation(unit * Expression.total(sums[row]), unit * lower, unit * upper))
        for size in (1, 2, width) if self.rows else ():
            subset, unit = rng.permutation(width)[:size], self.factor("slack row", size)
            total = unit * Expression.total(rng.choice([-1.0, 1.0]) * plain[column] for column in subset)
            stage.require(total <= unit * self.rows if rng.random() < 0.5 else total >= -unit * self.rows)
        stage.cost(self.factor("cost") * Expression.total(sums[-1]))


def trading_problem(seed, *, tight=False):
    """Stores that buy, sell and serve a demand, with a lag, a loop of flows, soft limits and a must-run unit.

    Several variables have no finite bound. If `tight`, a store can run dry, so the problem may lack complete recourse.
    """
    rng = np.random.default_rng(seed)
    stores, is_whole = rng.integers(1, 3), rng.random() < 0.5

    def draw(source, low, high, size=None):
        """Whole numbers make for ties and degeneracy."""
        drawn = source.uniform(low, high, size)
        return np.ceil(drawn) if is_whole else drawn

    def noise(count):
        return Noise({name: draw(rng, -1, 6, count).clip(0) for name in ("inflow", "demand", "price")})

    def state(stage):
        stage_rng, demand = np.random.default_rng([seed, stage.index]), stage.input("demand")
        lag = stage.state("lag", 1, -np.inf)
        stage.require(lag.after == 0.5 * lag.before + 0.25 * demand)
        there, back = stage.variable("there"), stage.variable("back", -np.inf)
        thermal = stage.variable("thermal", upper=draw(stage_rng, 2, 5) if tight else np.inf)
        stage.require(thermal == there - back)
        supply, sales = [stage.variable("must run", 0.5, 0.5), there - back], []
        stage.cost(draw(stage_rng, 2, 9) * thermal)
        for each in range(stores):
            level = stage.state(f"level {each}", 6 * tight or 3 * each, upper=9 if each else np.inf)
            bought, sold, used, spilt, over, under = (
                stage.variable(f"{name} {each}") for name in ("bought", "sold", "used", "spilt", "over", "under")
            )
            stage.require(level.after == level.before + stage.input("inflow") + 0.9 * bought - sold - used - spilt)
            stage.require(sold <= level.before)
            stage.require(2 * used - over <= draw(stage_rng, 1, 8))
            stage.require(used + under >= draw(stage_rng, 0, 3))
            if tight:
                stage.require(bought <= 1)
            stage.cost((1 + stage.input("price")) * bought - draw(stage_rng, 1, 6) * sold + 0.1 * level.after)
            stage.cost(draw(stage_rng, 0.1, 2) * over + draw(stage_rng, 0.1, 4) * under)
            supply.append(used)
            sales.append(sold)
        stage.require(sum(sales) <= 1 + demand)
        stage.require(sum(supply) == 1 + demand + lag.after)

    return StagedLp(chain([noise(count) for count in (1, *rng.integers(2, 4, 2))]), state)
