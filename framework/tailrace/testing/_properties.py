"""Checks by simulation of what a model claims about itself."""

from typing import Any

import numpy as np

from tailrace._mdp.problem import CyclicMdp
from tailrace._model.problem import Problem, Solution
from tailrace._model.risk import MeanCvar
from tailrace._staged.evolution import EvolvingProcess
from tailrace._staged.inputs import StagedInputs
from tailrace._staged.policy import HindsightPolicy
from tailrace._staged.problem import StagedLp
from tailrace.testing._common import ConformanceError, expect
from tailrace.testing._examples import known_optimum
from tailrace.testing._trying import simulated

_SPOT_CHECKS = 50


def check_means(process: EvolvingProcess) -> None:
    noise = StagedInputs.of(process.sample(np.random.default_rng(0), 2000)).noise[:, 1:4]
    stated = process.forecast(0, process.evolution.initial[None], noise.shape[1])[0]
    is_off = np.abs(noise.mean(axis=0) - stated) > 6 * noise.std(axis=0) / len(noise) ** 0.5 + 1e-9 * np.abs(stated)
    if is_off.any():
        step, which = np.argwhere(is_off)[0]
        raise ConformanceError(
            f"the mean of {process.evolution.names[which]!r} at stage {step + 2} is given as {stated[step, which]:g}, "
            f"and its paths have {noise[:, step, which].mean():g}"
        )


def check_penalty(solution: Solution, problem: StagedLp) -> None:
    paths = problem.process.sample(np.random.default_rng(0), 100)
    penalty = simulated(solution, problem, paths).values["penalty"]
    totals = problem._discounted(penalty, StagedInputs.of(paths).node).sum(axis=1)
    error = totals.std() / len(totals) ** 0.5 + 1e-9 * np.abs(penalty).max()
    expect(
        abs(totals.mean()) <= 4 * error,
        f"its penalty must have a mean of zero, and has one of {totals.mean():g}, with an error of {error:.2g}",
    )


def check_elementwise(mdp: CyclicMdp) -> None:
    """Solvers and replay call the step function on different arrays. A sum or maximum over one would set them apart."""
    values, rng = mdp.process.values, np.random.default_rng(0)
    period = rng.integers(len(values), size=_SPOT_CHECKS)
    arguments: list[Any] = [
        period,
        rng.integers(mdp.states, size=_SPOT_CHECKS),
        rng.choice(np.asarray(mdp.actions), _SPOT_CHECKS),
        values[
            period, rng.integers(values.shape[1], size=_SPOT_CHECKS), rng.integers(values.shape[2], size=_SPOT_CHECKS)
        ],
    ]
    together = mdp.step_at(*arguments)
    for at in range(_SPOT_CHECKS):
        alone = mdp.step_at(*(argument[at : at + 1] for argument in arguments))
        for name, single in {"next_state": alone.next_state, **alone.values}.items():
            other = np.broadcast_to({"next_state": together.next_state, **together.values}[name], _SPOT_CHECKS)[at]
            expect(
                np.allclose(single, other, equal_nan=True),
                f"{name} is {single.item():g} for period {period[at]}, state {arguments[1][at]}, action "
                f"{arguments[2][at]} and value "
                f"{np.array2string(arguments[3][at], precision=6)} alone, and {other:g} among others. "
                "Work element by element, with np.maximum and not np.max, and draw no random numbers",
            )


def check_against_the_optimum(solution: Solution, problem: Problem) -> None:
    cost = simulated(solution, problem, problem.process.sample(np.random.default_rng(0), 200)).values["cost"]
    by_path = cost.mean(axis=1) if isinstance(problem, CyclicMdp) else cost.sum(axis=1)
    mean, optimum = float(by_path.mean()), known_optimum(MeanCvar())
    gain = (optimum - mean) * (-1 if isinstance(solution.policy, HindsightPolicy) else 1)
    expect(
        gain < 4 * by_path.std() / len(by_path) ** 0.5,
        f"its policy costs {mean:g}, which is on the wrong side of the optimum of {optimum:g}",
    )
