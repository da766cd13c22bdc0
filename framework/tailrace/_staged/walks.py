"""The paths through a graph: a sample, or all of them."""

from collections.abc import Callable

import numpy as np

from tailrace._model.arrays import Floats
from tailrace._model.paths import Paths
from tailrace._staged.graph import PolicyGraph
from tailrace._staged.inputs import StagedInputs
from tailrace._staged.nodes import ENDED, Node


def sample_paths(
    graph: PolicyGraph,
    start: int,
    steps: int,
    rng: np.random.Generator,
    count: int,
    draw: Callable[[Node, np.random.Generator, int], Floats] | None,
) -> Paths:
    """Sample paths that begin at the successors of the node `start`. The root's position is after the last node's."""
    from tailrace._model.sampling import categorical  # It loads Numba.

    nodes, weight = np.full((count, steps), ENDED), np.zeros((count, steps))
    noise, current, survival = np.zeros((count, steps, graph.width)), np.full(count, start), np.ones(count)
    # Each stage has its own stream, so that more paths extend fewer.
    for step, stream in enumerate(rng.spawn(steps)):
        moves, outcomes = stream.random((count, 2)).T
        survival = survival * graph.going_on[current]
        for origin in np.unique(current[survival > 0]):
            here = (current == origin) & (survival > 0)
            successors, probabilities = map(np.array, zip(*graph._moves[origin].items(), strict=True))
            nodes[here, step] = successors[categorical(probabilities / graph.going_on[origin], moves[here])]
        current, weight[:, step] = nodes[:, step], survival
        for index in np.unique(current[survival > 0]):
            node, here = graph.nodes[index], current == index
            if draw:
                drawn = draw(node, stream.spawn(1)[0], count)[here]
            else:
                drawn = node.noise.values[categorical(node.noise.probability, outcomes[here])]
            noise[here, step, : drawn.shape[1]] = drawn
    return StagedInputs(nodes, noise, weight).paths()


def all_paths(graph: PolicyGraph, steps: int, most: int) -> Paths | None:
    """Enumerate the scenarios. As in a sample, a path that could have ended continues, with a lower weight."""
    nodes, weight, noise = np.full((1, steps), ENDED), np.zeros((1, steps)), np.zeros((1, steps, graph.width))
    current, survival, probability = np.array([len(graph.nodes)]), np.ones(1), np.ones(1)
    for step in range(steps):
        branches = []
        for path, origin in enumerate(current.tolist()):
            if origin == ENDED or not graph.going_on[origin]:
                branches.append((path, ENDED, 0, 1.0))
                continue
            for index, edge in graph._moves[origin].items():
                conditional = graph.nodes[index].noise.probability * edge / graph.going_on[origin]
                branches += [
                    (path, index, outcome, conditional[outcome]) for outcome in np.flatnonzero(conditional).tolist()
                ]
            if len(branches) > most:
                return None
        parent, index_of, outcome_of, share = map(np.array, zip(*branches, strict=True))
        survival = (survival * graph.going_on[current])[parent] * (index_of != ENDED)
        nodes, weight, noise, probability, current = (
            nodes[parent],
            weight[parent],
            noise[parent],
            probability[parent] * share,
            index_of,
        )
        nodes[:, step], weight[:, step] = current, survival
        for index in set(current.tolist()) - {ENDED}:
            values = graph.nodes[index].noise.values
            noise[current == index, step, : values.shape[1]] = values[outcome_of[current == index]]
    return StagedInputs(nodes, noise, weight, probability=probability).paths()
