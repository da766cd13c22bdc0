"""One process's paths in the terms of another, for a stress."""

from typing import TYPE_CHECKING

import numpy as np

from tailrace._errors import StudyError, suggest
from tailrace._model.paths import Paths
from tailrace._staged.nodes import ENDED

if TYPE_CHECKING:
    from tailrace._staged.process import StagedProcess


def adopted(own: "StagedProcess", other: "StagedProcess", paths: Paths) -> Paths:
    """The same inputs by name, at this process's nodes."""
    steps, shape = own.timescale.span_steps, paths.inputs["node"].shape
    if (other.timescale, other.unit, other.units) != (own.timescale, own.unit, own.units):
        raise StudyError("a stress must have the same stages, step and unit as the input.")
    if (own.declare and not own.noise_for) or (other.declare and not other.inputs_of):
        raise StudyError("this input model does not say which noise gives which values, so it cannot be stressed.")
    theirs = paths.inputs["node"].reshape(-1, steps)
    nodes = theirs
    if [node.name for node in own.nodes] != [node.name for node in other.nodes]:
        if any(
            sum(map(bool, successors.values())) > 1 for successors in (own.root, *(n.successors for n in own.nodes))
        ):
            raise StudyError("the input's graph branches, so a stress must have the same nodes.")
        nodes = np.tile(own.route(next(iter(own.root)), steps - 1), (len(theirs), 1))
    values = paths.inputs["noise"].reshape(*theirs.shape, other.width)
    values, noise = other.inputs_of(values) if other.inputs_of else values, np.zeros((*theirs.shape, own.width))
    for step in range(steps):
        for mine, its in set(zip(nodes[:, step].tolist(), theirs[:, step].tolist(), strict=True)) - {(ENDED, ENDED)}:
            names, known = own.nodes[mine].noise.names, other.nodes[its].noise.names
            for name in (name for name in names if name not in known):
                raise StudyError(f"the policy needs the input {name!r}, which this lacks. {suggest(name, known)}")
            here = (nodes[:, step] == mine) & (theirs[:, step] == its)
            noise[here, step, : len(names)] = values[here, step][:, [known.index(name) for name in names]]
    noise = own.noise_for(noise) if own.noise_for else noise
    return Paths(
        {**paths.inputs, "node": nodes.reshape(shape), "noise": noise.reshape(*shape, own.width)}, paths.record
    )
