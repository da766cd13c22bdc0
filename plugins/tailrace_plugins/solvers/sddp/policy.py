"""The policy that SDDP's cuts define, and the stored form of those cuts."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace import Decider, Floats, Results, RiskMeasure, StagedLp, StagedPolicy
from tailrace_plugins.solvers.bans import LeastHarm, NoDecisionError, relaxations
from tailrace_plugins.solvers.ends import EndValue
from tailrace_plugins.solvers.limits import feasibility_cuts_as_arrays, stored_feasibility_cuts
from tailrace_plugins.solvers.lp.solver import Method
from tailrace_plugins.solvers.lp.stages import StageInfeasibleError
from tailrace_plugins.solvers.sddp.end_value import terms_of
from tailrace_plugins.solvers.sddp.expansion import Expansion
from tailrace_plugins.solvers.sddp.set_up import new_subproblems, node_bytes
from tailrace_plugins.solvers.sddp.subproblem import Subproblem
from tailrace_plugins.solvers.sddp.team import Team


@dataclass(frozen=True, eq=False)
class CutPolicy(StagedPolicy):
    """The policy that solves each node's subproblem under its cuts.

    The run's `warnings` are stored with the cuts. `is_local` says that the cuts are valid only at states reachable from
    the initial state. `relaxed` builds the policy with the same cuts on a relaxation of the problem.
    """

    expansion: Expansion
    subproblems: Sequence[Subproblem]
    risk: RiskMeasure
    cost_to_go_bounds: Floats
    ends: Mapping[int, EndValue]
    threads: int
    warnings: Sequence[str] = ()
    is_local: bool = False
    relaxed: Callable[[StagedLp], "CutPolicy"] | None = None

    def decider(self) -> Decider:
        """Where a ban makes a stage infeasible, the decision comes from the same cuts on a relaxed problem."""
        if not (self.relaxed and (looser := relaxations(self.problem))):
            return self._decider()
        others = [lambda make=make, relaxed=self.relaxed: relaxed(make()) for make in looser]
        return LeastHarm(self.problem, [partial(replace, self, relaxed=None), *others]).decider()

    def _decider(self) -> Decider:
        forks, team = [subproblem.fork() for subproblem in self.subproblems], Team(self.threads)

        def decide(node: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
            try:
                columns, duals = forks[node].decide(self.expansion.with_bits(states), noise, team)
            except StageInfeasibleError as error:
                raise NoDecisionError(
                    f"{error.diagnosis}. Feasibility cuts cover only the scenario tree's outcomes, at the states "
                    "visited in training. Raise iterations, or add a slack variable with a high cost, for a shortage "
                    "or for a surplus."
                ) from None
            return self.expansion.without_bits(columns), duals[:, : self.problem.programs[node].shape[0]]

        return decide

    def on(self, problem: StagedLp, method: Method, most_rows: int | None) -> "CutPolicy":
        """The policy with the same optimality cuts on another problem that has the same columns."""
        expansion = self.expansion.of(problem)
        subproblems = new_subproblems(expansion, self.cost_to_go_bounds, method, most_rows, select_cuts=False)
        for new, trained in zip(subproblems, self.subproblems, strict=True):
            new.pool = trained.pool
        return replace(self, problem=problem, expansion=expansion, subproblems=subproblems, relaxed=None)

    def results(self) -> Results:
        """The arrays to store. A row of `cuts`, slopes and then intercept, bounds its node's discounted cost-to-go."""
        cuts, points = zip(*(subproblem.pool.export() for subproblem in self.subproblems), strict=True)
        arrays = {
            "cuts": np.vstack(cuts),
            "cut_points": np.vstack(points),
            "cut_nodes": np.repeat(np.arange(len(cuts)), [len(each) for each in cuts]),
            "states": np.array(self.expansion.problem.states, np.str_),
            "nodes": np.array([node.name for node in self.problem.process.nodes]),
            "problem_hash": np.array(problem_hash(self.expansion.problem, self.risk, self.ends)),
            "cost_to_go_bounds": self.cost_to_go_bounds,
            "warnings": np.array(self.warnings, np.str_),
            "valid_from": self.problem.initial_state if self.is_local else np.zeros(0),
        }
        limits = feasibility_cuts_as_arrays([subproblem.feasibility_cuts for subproblem in self.subproblems])
        return Results(arrays=arrays | limits | terms_of(self.problem, self.risk))


def load_cuts(problem: StagedLp, subproblems: Sequence[Subproblem], arrays: Mapping[str, NDArray[Any]]) -> None:
    """Load the stored optimality and feasibility cuts of the non-terminal nodes. They are stored in node order."""
    starts = np.searchsorted(arrays["cut_nodes"], np.arange(len(subproblems) + 1))
    for index in np.flatnonzero(problem.process.going_on[:-1]).tolist():
        subproblems[index].set_feasibility_cuts(stored_feasibility_cuts(arrays, index))
        rows = slice(starts[index], starts[index + 1])
        subproblems[index].pool.add(
            np.array(arrays["cuts"][rows], order="C"), np.array(arrays["cut_points"][rows], order="C")
        )


def problem_hash(problem: StagedLp, risk: RiskMeasure, ends: Mapping[int, EndValue]) -> str:
    """A hash of everything that the cuts' validity depends on, except the initial bounds on the cost-to-go."""
    # A risk measure's name may omit its parameters, so its values on a fixed distribution are hashed too.
    ramp = np.linspace(0, 1, 200)
    values = [f"{risk.value(size * ramp**2, np.full(200, 1 / 200)):.10g}" for size in (1e-3, 1.0, 30.0)]
    digest = hashlib.sha256(f"{risk} {values} {problem.states}".encode() + problem.discounts.tobytes())
    for index, node in enumerate(problem.process.nodes):
        transitions = sorted(
            (int(successor), float(probability)) for successor, probability in node.successors.items() if probability
        )
        digest.update(f"{transitions}".encode() + node_bytes(problem, index))
    for end in ends.values():
        digest.update(np.append(end.cuts, end.bound).tobytes() + end.limits.cuts.tobytes())
    return digest.hexdigest()


def has_cuts_for(
    stored: Mapping[str, NDArray[Any]], problem: StagedLp, risk: RiskMeasure, ends: Mapping[int, EndValue]
) -> bool:
    """Whether the `stored` arrays hold cuts that were generated for this problem, risk measure and end values."""
    if "cost_to_go_bounds" in stored or "cuts" not in stored:
        return str(stored.get("problem_hash")) == problem_hash(problem, risk, ends)
    # The first release hashed the dense transition matrix, and had no end values or per-node discount factors.
    nodes = problem.process.nodes
    if ends or len(stored["nodes"]) != len(nodes) or (problem.discounts != problem.discount).any():
        return False
    digest = hashlib.sha256(f"{problem.discount} {risk} {problem.states}".encode())
    digest.update(problem.process.edges[:-1].tobytes())
    for index in range(len(nodes)):
        digest.update(node_bytes(problem, index))
    return str(stored["problem_hash"]) == digest.hexdigest()
