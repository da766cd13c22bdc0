"""What the solvers of scenario trees cannot take."""

from tailrace import StagedLp, StudyError


def refuse_memory(problem: StagedLp) -> None:
    if problem.process.has_memory:
        raise StudyError(
            "this solver needs a scenario tree, and the study's input gives none, since each stage's values depend on "
            "the last one's. Use the solver 'look-ahead' or 'dual-reoptimisation', or an input such as 'periodic-ar'."
        )
