"""Cutting a cycle into the days or years that a cap applies to."""

from typing import Literal

from tailrace import CyclicMdp, StudyError

Span = Literal["day", "year"]


def steps_and_parts(problem: CyclicMdp, per: Span) -> tuple[int, int]:
    """How many steps the span has, and into how many parts, each with its own cap, the cycle falls."""
    step, periods = problem.process.step, len(problem.process.values)
    if step is None:
        raise StudyError(
            f"the system does not say how long a step is, so it has no {per}. The constraint 'mean-limit' caps a mean "
            "per step.",
            setting="per",
        )
    steps = step.per_year if per == "year" else step.per_day
    if not steps:
        raise StudyError(f'a step of one {step} is longer than a day. Use per = "year".', setting="per")
    if per == "day" and periods % steps and steps % periods:
        raise StudyError(f"a cycle of {periods:,} steps does not fit days of {steps:,}.", setting="per")
    return steps, max(periods // steps, 1) if per == "day" else 1


def parts(problem: CyclicMdp, per: Span) -> int:
    """For a cap on a share of steps. Over a year that is the share over the whole cycle, and needs no calendar."""
    return 1 if per == "year" else steps_and_parts(problem, per)[1]
