"""The settings of every solver that plans over windows."""

from typing import Literal

from tailrace import Context, Solver, StagedLp, setting


class PlanningSolver(Solver):
    form = StagedLp

    relax: bool = setting(
        False, description="Plan as if integers and least sizes were continuous, which is far quicker"
    )
    lp: Literal["kernel", "highs", "cold"] = setting(
        "kernel",
        description=(
            "The compiled simplex for a small window and else HiGHS; HiGHS for all; or HiGHS with no warm start"
        ),
    )

    def _compile(self, context: Context) -> None:
        with context.untimed("compiling"):
            from tailrace_plugins.solvers.simplex.compiled import compiled_solve_batch

            if self.lp == "kernel":
                compiled_solve_batch()
