"""A staged LP's caps as rows: what a policy uses of them, what is stored, and why they cannot be met."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tailrace import Cap, Floats, InfeasibleError, Results, StagedLp, Trajectories


class Usage(NamedTuple):
    """What each path uses of each row, [path, row], and the paths' `chances`. They are `exact`, or else a sample."""

    by_path: Floats
    chances: Floats
    is_exact: bool

    @property
    def mean(self) -> Floats:
        return np.asarray(self.chances @ self.by_path)

    @property
    def errors(self) -> Floats | None:
        return None if self.is_exact else self.by_path.std(axis=0, ddof=1) / math.sqrt(len(self.chances))


class CapRows:
    """One row for each part of each of the problem's `caps`, in order. A row's use is in the unit of its limit.

    `row_of` is [cap, stage], and -1 where a stage is not counted. `per_unit` is what one of the capped quantity, in
    any of its stages, adds to a row.
    """

    def __init__(self, problem: StagedLp) -> None:
        self.problem, self.caps = problem, problem.caps
        parts = [problem.parts_of(cap) for cap in self.caps]
        ends = np.cumsum([0, *(1 + own.max() for own in parts)]).tolist()
        self.spans = [slice(start, end) for start, end in pairwise(ends)]
        self.row_of = [np.where(own < 0, -1, start + own) for own, start in zip(parts, ends, strict=False)]
        self.limits = np.repeat([float(cap.limit) for cap in self.caps], np.diff(ends))
        # A cycle's stages recur along a path.
        laps = 1 if problem.process.order is not None else problem.process.timescale.span_steps / len(parts[0])
        steps = [laps * np.bincount(own[own >= 0]) for own in parts]
        self.per_unit = np.concatenate([cap.scale / own for cap, own in zip(self.caps, steps, strict=True)])

    def __len__(self) -> int:
        return len(self.limits)

    def usage(self, trajectories: Trajectories) -> Usage:
        paths = len(trajectories.values["cost"])
        exact = trajectories.probability
        chances = np.full(paths, 1 / paths) if exact is None else exact
        by_path = np.zeros((paths, len(self)))
        for cap, span in zip(self.caps, self.spans, strict=True):
            limit = trajectories.limits[cap.name]
            for part, row in enumerate(range(span.start, span.stop)):
                within = limit.part == part
                by_path[:, row] = (limit.used * within).sum(axis=1) / (chances @ within.sum(axis=1) or 1)
        return Usage(by_path, chances, exact is not None)

    def results(self, usage: Usage, prices: Floats) -> Results:
        """`prices` are for a unit of each row's use, and NaN where a row has none."""
        problem, results, errors = self.problem, Results(), usage.errors
        for cap, span in zip(self.caps, self.spans, strict=True):
            per = problem.reported[cap.quantity].unit or cap.quantity if cap.quantity else problem.process.step
            own, unit = (prices * self.per_unit)[span], f"{problem.cost_unit or 'cost'}/{per or 'stage'}"
            results |= cap.results(
                usage.mean[span], None if np.isnan(own).any() else own, unit, None if errors is None else errors[span]
            )
        return results


def verdict(*, is_optimal: bool, is_sampled: bool = False) -> str:
    """What is proved of a policy under its constraints."""
    where = " on a sample" * is_sampled
    return f"optimal{where}" if is_optimal else f"feasible{where}, not proved optimal"


def listing(problem: StagedLp, proved: str = "", *, keeps_bans: bool = True) -> Results:
    """The table of bans and caps, with the promise of each ban if the policy keeps to them on its tree."""
    results = Cap.listing([*problem.bans, *problem.caps], proved)
    for ban in problem.bans if keeps_bans else ():
        results |= ban.results(np.zeros(1), None, "")
    return results


def in_turn(problem: StagedLp) -> Iterator[StagedLp]:
    """Each has one constraint more than the last, as its last cap. Guards come first, and then bans."""
    for count, name in enumerate(problem.guarded):
        guard = Cap(name, 0, f"{problem.quantities[name].unit} per step".strip(), name)
        yield replace(problem, guarded=problem.guarded[:count], bans=(), caps=(guard,))
    for count, ban in enumerate(problem.bans):
        yield replace(problem, bans=problem.bans[:count], caps=(ban,))
    for count in range(len(problem.caps)):
        yield replace(problem, caps=problem.caps[: count + 1])


def cannot_be_met(problem: StagedLp, least: float, attained: float) -> InfeasibleError:
    """For the last cap of one of those. No policy uses less than `least` in its worst part, and one has `attained`."""
    cap, others = problem.caps[-1], [other.name for other in (*problem.bans, *problem.caps[:-1])]
    figure = f"{rounded_up(attained):.6g}" if attained < math.inf else ""
    if not attained - least <= 1e-4 * abs(least):
        figure = f"at least {least:.6g}" + f". The best policy that was found has {figure}" * bool(figure)
    if cap.quantity and problem.reported[cap.quantity].alarm and cap.name == cap.quantity:
        return InfeasibleError(
            f"no constraint may be met by {cap.name}, so it is held at zero, and this system cannot do without it. The "
            f"least that it needs, in {cap.unit}, is {figure}. To allow some, cap it with the constraint 'mean-limit'."
        )
    beside = f" together with {' and '.join(others)}" if others else ""
    return InfeasibleError(
        f"{cap.name} cannot be met{beside}. Its limit is {cap.limit:.10g} {cap.unit}, "
        f"and the least that can be met is {figure}."
    )


def rounded_up(value: float) -> float:
    """To six digits, so that the figure in a message is one that can be met."""
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 5) if value else 1.0
    return math.ceil(value / unit - 1e-5) * unit
