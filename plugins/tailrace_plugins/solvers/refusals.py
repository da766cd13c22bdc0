"""Input checks shared by the solvers that need a scenario tree."""

from tailrace import MeanCvar, RiskMeasure, StagedLp, StudyError


def refuse_memory(problem: StagedLp, risk: RiskMeasure) -> None:
    """Refuse an input process whose stagewise dependence is in neither its states nor its graph."""
    if problem.process.has_memory:
        rolling = f" The solver 'look-ahead' takes it unchanged{'' if risk.is_neutral else ', if scenarios is set'}."
        raise StudyError(
            "this solver needs a scenario tree, and the study's input has none, since its values depend on those of "
            "the previous stage. Use the input 'markov-chain', with this one as its [input.of], and the solver "
            "'sddp'." + rolling * (isinstance(risk, MeanCvar) and risk.is_plain and not problem.caps)
        )
