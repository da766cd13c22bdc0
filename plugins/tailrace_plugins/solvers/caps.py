"""A staged LP's caps (expectation constraints) as rows: a policy's use of them, their results and their errors."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tailrace import Cap, Floats, InfeasibleError, Results, StagedLp, Trajectories


class Usage(NamedTuple):
    """Each path's use of each row, [path, row], and the paths' probabilities. `is_exact` is false for a sample."""

    by_path: Floats
    probability: Floats
    is_exact: bool

    @property
    def mean(self) -> Floats:
        return np.asarray(self.probability @ self.by_path)

    @property
    def errors(self) -> Floats | None:
        return None if self.is_exact else self.by_path.std(axis=0, ddof=1) / math.sqrt(len(self.probability))


class CapRows:
    """One constraint row for each part (such as a year) of each of the problem's `caps`, in order.

    A row's use is in the unit of its limit. `spans` has each cap's rows. `row_of` is [cap, stage], and -1 where a stage
    is not counted. `per_unit` is what one unit of the capped quantity, in any of a row's stages, adds to that row.
    """

    def __init__(self, problem: StagedLp) -> None:
        self.problem, self.caps = problem, problem.caps
        parts = [problem.parts_of(cap) for cap in self.caps]
        ends = np.cumsum([0, *(1 + part_of.max() for part_of in parts)]).tolist()
        self.spans = [slice(start, end) for start, end in pairwise(ends)]
        self.row_of = [np.where(part_of < 0, -1, start + part_of) for part_of, start in zip(parts, ends, strict=False)]
        self.limits = np.repeat([float(cap.limit) for cap in self.caps], np.diff(ends))
        # A cycle's stages recur along a path.
        laps = 1 if problem.process.order is not None else problem.process.timescale.span_steps / len(parts[0])
        steps = [laps * np.bincount(part_of[part_of >= 0]) for part_of in parts]
        self.per_unit = np.concatenate([cap.scale / count for cap, count in zip(self.caps, steps, strict=True)])

    def __len__(self) -> int:
        return len(self.limits)

    def usage(self, trajectories: Trajectories) -> Usage:
        paths = len(trajectories.values["cost"])
        exact = trajectories.probability
        probability = np.full(paths, 1 / paths) if exact is None else exact
        by_path = np.zeros((paths, len(self)))
        for cap, span in zip(self.caps, self.spans, strict=True):
            limit = trajectories.limits[cap.name]
            for part, row in enumerate(range(span.start, span.stop)):
                within = limit.part == part
                by_path[:, row] = (limit.used * within).sum(axis=1) / (probability @ within.sum(axis=1) or 1)
        return Usage(by_path, probability, exact is not None)

    def results(self, usage: Usage, prices: Floats) -> Results:
        """The metrics and tables of each cap. `prices` has each row's dual, per unit of use, or NaN if it has none."""
        problem, results, errors = self.problem, Results(), usage.errors
        for cap, span in zip(self.caps, self.spans, strict=True):
            per = problem.reported[cap.quantity].unit or cap.quantity if cap.quantity else problem.process.step
            shadow_prices, unit = (prices * self.per_unit)[span], f"{problem.cost_unit or 'cost'}/{per or 'stage'}"
            results |= cap.results(
                usage.mean[span],
                None if np.isnan(shadow_prices).any() else shadow_prices,
                unit,
                None if errors is None else errors[span],
            )
        return results


def verdict(*, is_optimal: bool, is_sampled: bool = False) -> str:
    """The words for what is proved of a policy under its constraints, for the table of caps."""
    where = " on a sample" * is_sampled
    return f"optimal{where}" if is_optimal else f"feasible{where}, not proved optimal"


def listing(problem: StagedLp, proved: str = "", *, keeps_bans: bool = True) -> Results:
    """The table of bans and caps. If `keeps_bans`, the policy meets the bans on its tree, so each promises zero use."""
    results = Cap.listing([*problem.bans, *problem.caps], proved)
    for ban in problem.bans if keeps_bans else ():
        results |= ban.results(np.zeros(1), None, "")
    return results


def in_turn(problem: StagedLp) -> Iterator[StagedLp]:
    """The problem with its constraints added one at a time: guarded quantities, then bans, then caps.

    The newest constraint is each problem's last cap, so that its lowest feasible limit can be found.
    """
    for count, name in enumerate(problem.guarded):
        guard = Cap(name, 0, f"{problem.quantities[name].unit} per step".strip(), name)
        yield replace(problem, guarded=problem.guarded[:count], bans=(), caps=(guard,))
    for count, ban in enumerate(problem.bans):
        yield replace(problem, bans=problem.bans[:count], caps=(ban,))
    for count in range(len(problem.caps)):
        yield replace(problem, caps=problem.caps[: count + 1])


def cannot_be_met(problem: StagedLp, lower_bound: float, attained: float) -> InfeasibleError:
    """The error for a problem whose last cap is infeasible.

    `lower_bound` bounds every policy's use in the cap's worst part, and `attained` is the lowest use that was found.
    """
    cap, others = problem.caps[-1], [other.name for other in (*problem.bans, *problem.caps[:-1])]
    figure = f"{rounded_up(attained):.6g}" if attained < math.inf else ""
    if not attained - lower_bound <= 1e-4 * abs(lower_bound):
        figure = f"at least {lower_bound:.6g}" + f". The best policy found uses {figure}" * bool(figure)
    if cap.quantity and problem.reported[cap.quantity].alarm and cap.name == cap.quantity:
        return InfeasibleError(
            f"{cap.name} is held at zero so that it cannot be used to meet a constraint, but this system is "
            f"infeasible without it. The least that it needs, in {cap.unit}, is {figure}. To allow some, cap it with "
            "the constraint 'mean-limit'."
        )
    beside = f" together with {' and '.join(others)}" if others else ""
    return InfeasibleError(
        f"{cap.name} cannot be met{beside}. Its limit is {cap.limit:.10g} {cap.unit}, "
        f"and the least that can be met is {figure}."
    )


def rounded_up(value: float) -> float:
    """Round up to six significant digits, so that the limit quoted in a message is feasible."""
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 5) if value else 1.0
    return math.ceil(value / unit - 1e-5) * unit
