"""The solver `extensive-form`, which finds the exact optimum of a small staged problem."""

from tailrace import (
    Context,
    RiskMeasure,
    Solution,
    Solver,
    StagedLp,
    StudyError,
    setting,
)
from tailrace_plugins.solvers.extensive.size import tree_size
from tailrace_plugins.solvers.refusals import refuse_memory

_DEEPEST = 150


class ExtensiveForm(Solver[StagedLp, RiskMeasure]):
    """The extensive form (deterministic equivalent): a small scenario tree solved exactly, as one program in HiGHS.

    It takes any convex nested risk measure, caps and integer variables. The tree grows exponentially with the number of
    stages, and the graph must have no cycle.
    """

    name = "extensive-form"
    takes_caps = True
    is_exact = True
    risk_over = "of the cost-to-go, nested at each stage"

    most_variables: int = setting(
        200_000, description="The most variables that the extensive form may have. A larger tree is refused", ge=1
    )

    def check(self, problem: StagedLp, risk: RiskMeasure, context: Context) -> None:
        refuse_memory(problem, risk)
        if problem.process.order is None:
            raise StudyError("this graph has a cycle, so its scenario tree is infinite. Use the solver 'sddp'.")
        nodes, variables = tree_size(problem)
        if variables > self.most_variables:
            raise StudyError(
                f"the tree has {_count(nodes)} nodes and {_count(variables)} variables, and most_variables is "
                f"{self.most_variables:,}. Use fewer stages or outcomes, or the solver 'sddp'."
            )
        if (depth := 1 + problem.process.last_stage) > _DEEPEST:
            raise StudyError(f"the tree has {depth:,} stages, and the limit is {_DEEPEST}. Use the solver 'sddp'.")

    def solve(self, problem: StagedLp, risk: RiskMeasure, context: Context) -> Solution:
        with context.untimed("compiling"):
            from tailrace_plugins.solvers.extensive.solving import solve_tree
            from tailrace_plugins.solvers.lp.solver import compile_for

            compile_for(None)
        return solve_tree(problem, risk, context)


def _count(number: int) -> str:
    digits = str(number) if number.bit_length() < 10_000 else ""
    if not digits:
        return f"about 1e{int(number.bit_length() * 0.30103)}"
    return f"{number:,}" if len(digits) < 16 else f"about {digits[0]}.{digits[1]}e{len(digits) - 1}"
