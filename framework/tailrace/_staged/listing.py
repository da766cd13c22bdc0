"""The paths of a graph: all of them, or another graph's in this one's terms."""

from typing import TYPE_CHECKING

import numpy as np

from tailrace._errors import StudyError, suggest
from tailrace._model.paths import Paths

if TYPE_CHECKING:
    from tailrace._staged.graph import StagedProcess

ENDED = -1


def every_path(process: "StagedProcess", most: int) -> Paths | None:
    """As in a sample, a path that could have ended goes on, with a lower weight."""
    steps = process.timescale.span_steps
    nodes, weight, noise = np.full((1, steps), ENDED), np.zeros((1, steps)), np.zeros((1, steps, process.width))
    current, alive, chance = np.array([len(process.nodes)]), np.ones(1), np.ones(1)
    for step in range(steps):
        branches = []
        for path, origin in enumerate(current.tolist()):
            if origin == ENDED or not process.going_on[origin]:
                branches.append((path, ENDED, 0, 1.0))
                continue
            for index in np.flatnonzero(process.edges[origin]).tolist():
                own = process.nodes[index].noise.probability * process.edges[origin, index] / process.going_on[origin]
                branches += [(path, index, outcome, own[outcome]) for outcome in np.flatnonzero(own).tolist()]
            if len(branches) > most:
                return None
        parent, index_of, outcome_of, share = map(np.array, zip(*branches, strict=True))
        alive = (alive * process.going_on[current])[parent] * (index_of != ENDED)
        nodes, weight, noise, chance, current = (
            nodes[parent],
            weight[parent],
            noise[parent],
            chance[parent] * share,
            index_of,
        )
        nodes[:, step], weight[:, step] = current, alive
        for index in set(current.tolist()) - {ENDED}:
            values = process.nodes[index].noise.values
            noise[current == index, step, : values.shape[1]] = values[outcome_of[current == index]]
    return Paths({"node": nodes, "noise": noise, "weight": weight, "probability": chance})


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
