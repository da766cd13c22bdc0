"""The settings of SDDP's training and stopping rules."""

from typing import Literal, Self

from pydantic import model_validator

from tailrace import RunId, Settings, setting


class SddpSettings(Settings):
    iterations: int = setting(
        200, description="The iteration limit. An iteration is one forward pass and one backward pass", ge=1
    )
    seconds: float | None = setting(
        None, description="The time limit for training. With one, results depend on the machine's speed", unit="s", gt=0
    )
    stall_iterations: int | None = setting(
        None, description="Stop when the bound has improved by at most stall_tolerance over this many iterations", ge=1
    )
    stall_tolerance: float = setting(
        1e-6,
        description="The relative improvement in the bound at or below which stall_iterations stops training",
        ge=0,
    )
    gap: float | None = setting(
        None,
        description="Stop when tree_gap, the relative optimality gap, is at most this with 97.5 % confidence",
        gt=0,
    )
    check_every: int = setting(50, description="If gap is set, the iterations between checks of tree_gap", ge=1)
    check_paths: int | None = setting(
        None,
        description="The paths sampled to estimate tree_gap, at each check and at the end of training. By default "
        "200 if gap is set, and otherwise a fifth of the iterations, from 30 to 200. The default can be lower with "
        "integers, or under risk aversion on a cyclic graph. With 0, the gap is not measured",
        ge=0,
    )
    replay: bool = setting(
        True,
        description="Periodically sweep backward through the stages, and generate new cuts at the trial points of the "
        "cuts that are kept (batch learning)",
    )
    future_bound: float | None = setting(
        None,
        description="A lower bound on every stage's cost-to-go, or an upper bound on the future reward if the problem "
        "maximises. By default it is derived from the stages",
    )
    tail_share: float = setting(
        0.5,
        description="The share of forward passes that sample from the risk-adjusted probabilities, which favour bad "
        "outcomes. It has no effect on a risk-neutral run",
        ge=0,
        lt=1,
    )
    cut_selection: bool = setting(
        True, description="Level 1 cut selection: keep only the cuts that are the highest at some visited state"
    )
    lp: Literal["kernel", "highs"] = setting(
        "kernel",
        description="The LP solver: 'kernel' is the compiled simplex backed by HiGHS, and 'highs' is HiGHS alone",
    )
    most_kernel_rows: int | None = setting(
        None,
        description="The most rows that a presolved stage may have for the compiled simplex, including (states + 2) "
        "rows for cuts. HiGHS solves larger stages. By default, the choice depends on the stage's size and outcomes",
        ge=0,
    )
    start_from: RunId | None = setting(
        None, description="The id of a stored run of the same problem. Training continues from its cuts"
    )
    end_on: RunId | None = setting(
        None,
        description="The id of a stored SDDP run whose cuts give the end value (terminal cost-to-go) of this horizon",
    )
    end_node: str | None = setting(
        None,
        description="The name of the node in the run end_on whose cuts give the end value. By default, the node of the "
        "same period of the year as the last stage",
    )
    most_prices: int = setting(
        60,
        description="Under caps on means, the most sets of prices (Lagrange multipliers) to try. Each set trains one "
        "policy, to which the stopping rules apply separately",
        ge=2,
    )
    cap_paths: int | None = setting(
        None,
        description="The number of sampled paths on which caps on means are evaluated and met. A tree with no more "
        "paths than this is enumerated instead. By default 4,000, or 300 with integers",
        ge=2,
    )
    checkpoint_seconds: float = setting(
        60.0,
        description="The time between checkpoints, from which an interrupted run resumes. A run under caps on means "
        "has no checkpoints",
        unit="s",
        ge=0,
    )

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.check_paths == 1 or (self.gap and self.check_paths == 0):
            raise ValueError("estimating the gap needs check_paths of at least 2.")
        if self.end_node is not None and not self.end_on:
            raise ValueError("end_node needs end_on, which names the run that has that node.")
        return self
