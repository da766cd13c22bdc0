"""What a cap means on a staged LP: the stages that it counts, and what it counts in each."""

from collections.abc import Mapping, Sequence

import numpy as np

from tailrace._errors import StudyError
from tailrace._model.arrays import Floats, Integers
from tailrace._model.caps import Cap
from tailrace._model.paths import Limit, Quantity, lost_load, run_lengths
from tailrace._staged.nodes import ENDED
from tailrace._staged.process import StagedProcess
from tailrace._staged.program import StageProgram

UNCOUNTED = -1


def parts_of(cap: Cap, process: StagedProcess) -> Integers:
    """The part that each stage is in. In a cyclic graph, parts go by the calendar, and are the same on every lap."""
    stages = np.arange(1 + process.last_stage)
    if process.order is None and process.step and cap.part_steps > 1:
        periods = {node.stage: node.period % process.step.per_year for node in process.nodes}
        spans = np.array([periods.get(stage, 0) for stage in range(len(stages))], np.int64) // cap.part_steps
        return np.searchsorted(np.unique(spans), spans)
    scored = min(process.steps or len(stages), len(stages)) if process.order is not None else len(stages)
    if not cap.part_steps and scored % cap.parts:
        raise StudyError(f"a horizon of {scored:,} stages has no {cap.parts:,} equal parts.")
    parts = np.where(stages < scored, cap.part_of(stages, scored), UNCOUNTED)
    if parts.any() and process.order is not None and not _is_layered(process):
        raise StudyError(
            'this graph reaches a node after different numbers of stages, so it has no parts. Use per = "horizon".'
        )
    return parts


def check_cappable(name: str, programs: Sequence[StageProgram], accounts: Sequence[str], states: int) -> None:
    if name not in accounts:
        raise StudyError(f"{name!r} is worked out from the cost. Cap 'cost' instead.", setting="quantity")
    for program in programs:
        symbols = program.reports.symbol[program.reports.row == accounts.index(name)]
        if (symbols >= program.shape[1] + states).any():
            raise StudyError(f"{name!r} has a dual in it, which no policy can choose.", setting="quantity")


def is_never_negative(row: int, program: StageProgram) -> bool:
    """Whether the bounds of a stage's variables prove that one of its accounts is non-negative."""
    _, symbol, noise, value = (part[program.reports.row == row] for part in program.reports)
    if (noise >= 0).any() or (symbol >= program.shape[1]).any():
        return False
    least = np.where(value > 0, np.append(program.lower, 1.0)[symbol], np.append(program.upper, 1.0)[symbol])
    return bool(value @ least >= 0)


def limit_of(
    cap: Cap,
    process: StagedProcess,
    amounts: Mapping[str, Floats],
    quantities: Mapping[str, Quantity],
    guarded: Sequence[str],
    paths: tuple[Integers, Floats],
    lost_share: Floats | None,
) -> Limit:
    """How some paths, given by their nodes and weights, met a cap. All arrays are [path, step].

    A `guarded` slack can be positive only out of sample. It then counts as load shed, so that it hides none.
    """
    (node, weight), parts = paths, parts_of(cap, process)
    if cap.quantity is None:
        uses_slack = sum(amounts[name] for name in guarded) > np.float64(1e-6)
        used = 1.0 * (
            run_lengths(np.broadcast_to(lost_load(amounts, quantities) | uses_slack, node.shape)) >= cap.spell
        )
        used = np.maximum(lost_share, uses_slack) if cap.spell == 1 and lost_share is not None else used
    else:
        capped = quantities[cap.quantity]
        hidden = (
            amounts[name] for name in guarded if capped.kind == "shortfall" and quantities[name].unit == capped.unit
        )
        used = sum(hidden, amounts[cap.quantity])
    by_step = np.minimum(np.arange(node.shape[1]), len(parts) - 1)
    part = parts[np.where(node == ENDED, by_step, np.array([each.stage for each in process.nodes])[node])]
    name = "stage" if cap.part_steps == 1 else "part"
    return Limit(cap.scale * used * weight, part, cap.limit, cap.unit, cap.limit, is_exact=False, part_name=name)


def _is_layered(process: StagedProcess) -> bool:
    stages = [*(node.stage for node in process.nodes), -1]
    return all(
        stages[node] == stages[origin] + 1 for node, origins in enumerate(process.predecessors) for origin in origins
    )
