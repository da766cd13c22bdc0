"""The policy that SDDP's cuts define, and its cuts in the store."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace import Decider, MeanCvar, Results, StagedLp, StagedPolicy
from tailrace_plugins.solvers.sddp.subproblem import Subproblem, node_bytes


@dataclass(frozen=True, eq=False)
class CutPolicy(StagedPolicy):
    subproblems: Sequence[Subproblem]
    risk: MeanCvar

    def decider(self) -> Decider:
        forks = [subproblem.fork() for subproblem in self.subproblems]
        return lambda node, states, noise: forks[node].decide(states, noise)

    def results(self) -> Results:
        """Each cut bounds its node's discounted cost-to-go from below: its slopes in the states, then its
        intercept."""
        cuts, points = zip(*(subproblem.pool.export() for subproblem in self.subproblems), strict=True)
        arrays = {
            "cuts": np.vstack(cuts),
            "cut_points": np.vstack(points),
            "cut_nodes": np.repeat(np.arange(len(cuts)), [len(each) for each in cuts]),
            "states": np.array(self.problem.states, np.str_),
            "nodes": np.array([node.name for node in self.problem.process.nodes]),
            "problem_hash": np.array(problem_hash(self.problem, self.risk)),
        }
        return Results(arrays=arrays)


def load_cuts(subproblems: Sequence[Subproblem], arrays: Mapping[str, NDArray[Any]]) -> None:
    for index, subproblem in enumerate(subproblems):
        own = arrays["cut_nodes"] == index
        subproblem.pool.load(arrays["cuts"][own], arrays["cut_points"][own])


def problem_hash(problem: StagedLp, risk: MeanCvar) -> str:
    """A hash of all that a cut's validity rests on. The initial state is no part of that."""
    digest = hashlib.sha256(
        f"{problem.discount} {risk} {problem.states}".encode() + problem.process.edges[:-1].tobytes()
    )
    for index in range(len(problem.programs)):
        digest.update(node_bytes(problem, index))
    return digest.hexdigest()
