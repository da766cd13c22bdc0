"""Dividing an MDP's cycle or a staged LP's horizon into the spans that a cap applies to, such as days or years."""

from typing import Literal, NamedTuple

from tailrace import Constrainable, Context, CyclicMdp, Interval, StagedLp, StudyError

Span = Literal["day", "year", "stage", "horizon"]

PER = "The span that the limit applies to: each year or day. A staged LP also allows each stage, or the whole horizon"


class Parts(NamedTuple):
    """The number of `steps` in one span, and the `parts` and `part_steps` to give to a `Cap`."""

    steps: int
    parts: int = 1
    part_steps: int = 0


def parts_for_a_total(problem: Constrainable, per: Span, context: Context) -> Parts:
    """The spans of a cap on a total, such as unserved energy."""
    if isinstance(problem, StagedLp):
        return _of_horizon(problem, per, context)
    assert isinstance(problem, CyclicMdp)
    if per in ("stage", "horizon"):
        raise StudyError(
            f'an MDP has an infinite horizon, so a cap cannot be per {per}. Use per = "year" or "day".', setting="per"
        )
    steps = _steps(problem.process.step, per, "The constraint 'mean-limit' caps a mean per step.")
    periods = len(problem.process.values)
    if per == "day" and periods % steps and steps % periods:
        raise StudyError(f"a cycle of {periods:,} steps does not fit days of {steps:,}.", setting="per")
    return Parts(steps, max(periods // steps, 1) if per == "day" else 1)


def parts_for_a_share(problem: Constrainable, per: Span, context: Context) -> Parts:
    """The spans of a cap on a share of steps. With no calendar, a yearly cap applies to all the steps together."""
    if per == "year" and problem.process.timescale.step_hours is None:
        return parts_for_a_total(problem, "horizon", context) if isinstance(problem, StagedLp) else Parts(1)
    return parts_for_a_total(problem, per, context)


def _of_horizon(problem: StagedLp, per: Span, context: Context) -> Parts:
    scored = problem.process.timescale.span_steps
    if per == "horizon":
        return Parts(scored)
    steps = 1 if per == "stage" else _steps(problem.process.step, per, 'Use per = "horizon" or "stage".')
    if remainder := scored % steps * (problem.process.order is not None):
        context.note(
            f"the last {per} has {remainder:,} of its {steps:,} stages, and a limit on a total is cut in proportion"
        )
    return Parts(steps, part_steps=steps)


def _steps(step: Interval | None, per: Span, remedy: str) -> int:
    if step is None:
        raise StudyError(f"the system does not say how long a step is, so it has no {per}. {remedy}", setting="per")
    steps = step.per_year if per == "year" else step.per_day
    if not steps:
        raise StudyError(f'a step of one {step} is longer than a day. Use per = "year".', setting="per")
    return steps
