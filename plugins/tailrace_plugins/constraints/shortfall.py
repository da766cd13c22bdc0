"""What the constraints on load shed need of a system."""

from tailrace import Constrainable, StudyError


def require_shortfall(problem: Constrainable) -> None:
    if not problem.shortfalls:
        raise StudyError(
            "the system reports no load shed: none of its quantities is a shortfall. "
            "The constraint 'mean-limit' can cap any quantity."
        )
