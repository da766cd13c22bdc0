"""Stochastic dual dynamic programming, with nested mean-CVaR (Shapiro, Cabral and da Costa, section 2)."""

from typing import Literal, Self

from pydantic import model_validator

from tailrace import Context, MeanCvar, RunId, Solution, Solver, StagedLp, StudyError, setting
from tailrace_plugins.solvers.refusals import refuse_memory


class Sddp(Solver):
    """Stochastic dual dynamic programming, on linear, Markov and cyclic graphs.

    Its objective is a bound on the optimal value, which rises with training. Training stops at the first rule that is
    met: iterations, seconds, stalling or the gap.
    """

    name = "sddp"
    form = StagedLp
    risk_over = "of the value to come, nested at each stage"
    default = True

    iterations: int = setting(200, description="The most iterations", ge=1)
    seconds: float | None = setting(
        None, description="The most time. Results then depend on the machine", unit="s", gt=0
    )
    stall_iterations: int | None = setting(None, description="Stop once the bound has hardly moved in this many", ge=1)
    stall_tolerance: float = setting(1e-6, description="The relative move that counts as hardly any", ge=0)
    gap: float | None = setting(
        None, description="Stop once the metric tree_gap is shown to be under this. Risk-neutral only", gt=0
    )
    check_every: int = setting(50, description="Iterations between those simulations", ge=1)
    check_paths: int = setting(
        200, description="Paths in each, and in the one that ends a risk-neutral run. 0 skips that", ge=0
    )
    future_bound: float | None = setting(
        None,
        description="The least that any stage's future can cost, or the most that it can earn. By default, derived",
    )
    tail_share: float = setting(
        0.5, description="The share of forward passes that follow the risk measure's weights", ge=0, lt=1
    )
    cut_selection: bool = setting(True, description="Use only cuts that are the highest at some state that was visited")
    lp: Literal["kernel", "highs"] = setting(
        "kernel", description="The compiled simplex with HiGHS behind it, or HiGHS alone"
    )
    most_kernel_rows: int = setting(
        400, description="A stage with more rows, counting states + 2 for cuts, goes to HiGHS", ge=0
    )
    start_from: RunId | None = setting(
        None, description="The id of a stored run of the same problem, whose cuts training continues from"
    )
    checkpoint_seconds: float = setting(
        60.0, description="Time between checkpoints, from which an interrupted run resumes", unit="s", ge=0
    )

    @model_validator(mode="after")
    def _can_estimate_an_error(self) -> Self:
        if self.check_paths == 1 or (self.gap and not self.check_paths):
            raise ValueError("a simulation needs check_paths of at least 2.")
        return self

    def check(self, problem: StagedLp, risk: MeanCvar, context: Context) -> None:
        refuse_memory(problem)
        for node, program in zip(problem.process.nodes, problem.programs, strict=True):
            if program.discrete.any():
                column = int(program.discrete.argmax())
                kind = "is an integer variable" if program.integer[column] else "has a least size"
                raise StudyError(
                    f"{program.column_names[column]!r} in {node.name} {kind}, and sddp solves only linear programs. "
                    "The solver 'extensive-form' takes integers, and so does 'look-ahead'."
                )
        if self.gap and not risk.is_neutral:
            raise StudyError(
                "a nested bound and a simulated mean are different things, so there is no gap to stop by. Use "
                "stall_iterations.",
                setting="gap",
            )
        if self.future_bound is None:
            from tailrace_plugins.solvers.sddp.cost_to_go import future_bounds

            future_bounds(problem)
        if self.start_from:
            from tailrace_plugins.solvers.sddp.policy import problem_hash

            if str(context.stored_arrays(self.start_from).get("problem_hash")) != problem_hash(problem, risk):
                raise StudyError(
                    f"the run {self.start_from} has no cuts for this problem. Its system, tree and objective "
                    "must be the same.",
                    setting="start_from",
                )

    def solve(self, problem: StagedLp, risk: MeanCvar, context: Context) -> Solution:
        with context.untimed("compiling"):
            from tailrace_plugins.solvers.sddp.run import SddpRun
            from tailrace_plugins.solvers.sddp.warm_up import warm_up

            warm_up()
        return SddpRun(self, problem, risk, context).run()
