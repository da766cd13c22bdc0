"""Markov-chain approximation of an input with memory, for the solvers that need a scenario tree or lattice."""

from dataclasses import replace
from functools import partial

import numpy as np

from tailrace import (
    Context,
    Floats,
    InputModel,
    Integers,
    MarkovChainProcess,
    Noise,
    StagedInputs,
    StagedProcess,
    StudyError,
    setting,
)
from tailrace_plugins.inputs.cells import Cells, outcomes_in

_MIN_DRAWS_PER_STATE = 20


class MarkovChain(InputModel[MarkovChainProcess]):
    """A Markov-chain approximation of an input with memory, for sddp or extensive-form to train on.

    The true process is the table [input.of]. At each stage, its sampled paths are clustered into Markov states by
    K-means on normal scores. Transition probabilities are relative frequencies along those paths, the
    maximum-likelihood estimate. Evaluators simulate the policy on the true process, not on the chain.
    """

    name = "markov-chain"
    gives_way = True

    of: InputModel = setting(description="The true process: a table with use and that model's settings")
    states: int = setting(10, description="The maximum number of Markov states at a stage", ge=1, le=1000)
    outcomes: int = setting(3, description="The maximum number of outcomes within a Markov state", ge=1, le=100)
    draws: int = setting(
        5000, description="The number of sampled paths of the true process to fit the chain to", ge=100
    )

    def fit(self, context: Context) -> MarkovChainProcess:
        source = self._source(context)
        if self.draws < _MIN_DRAWS_PER_STATE * self.states:
            raise StudyError(
                f"{self.states:,} states need at least {_MIN_DRAWS_PER_STATE * self.states:,} draws.", setting="draws"
            )
        try:
            noise = StagedInputs.of(replace(source, steps=len(source.nodes)).sample(context.rng, self.draws)).noise
        except StudyError as error:
            raise StudyError(f"{error}.", setting="draws") from error
        values, names = source.inputs_of(noise) if source.inputs_of else noise, source.nodes[0].noise.names
        layers, transitions, locators = list[list[Noise]](), list[Floats](), list[partial[Integers]]()
        previous_cell, first_node = np.zeros(self.draws, np.int64), 0
        for sample in values.swapaxes(0, 1):
            cells, cell = Cells.fitted(sample, self.states, context.rng)
            counts = np.zeros((previous_cell.max() + 1, cell.max() + 1))
            np.add.at(counts, (previous_cell, cell), 1)
            transitions.append(counts / counts.sum(axis=1, keepdims=True))
            layers.append([])
            for each in range(counts.shape[1]):
                means, probabilities = outcomes_in(sample[cell == each], cells, self.outcomes)
                layers[-1].append(Noise(dict(zip(names, means.T, strict=True)), probabilities))
            locators.append(partial(_nodes, cells, first_node))
            previous_cell, first_node = cell, first_node + counts.shape[1]
        context.note(
            "the solver's objective is for the Markov chain, and evaluators use the true process; nodes", first_node
        )
        return MarkovChainProcess.chain(
            layers,
            transitions,
            periods=[node.period for node in source.nodes],
            discounts={stage: node.discount for stage, node in enumerate(source.nodes)},
            unit=source.unit,
            units=source.units,
            step=source.step,
            steps=source.steps,
            fit=source.fit,
            source=source,
            cells=locators,
        )

    def _source(self, context: Context) -> StagedProcess:
        try:
            source = self.of.fit(context)
        except StudyError as error:
            raise StudyError(str(error), setting=".".join(filter(None, ["of", error.setting]))) from error
        if not isinstance(source, StagedProcess):
            cause = f"gives a {source.label}, which has no stages"
        elif not (source.has_memory or (source.declare and source.inputs_of)):
            cause = "gives a scenario tree already. Use it directly, without 'markov-chain'"
        elif source.order is None:
            cause = "is cyclic here, and 'markov-chain' needs a finite horizon"
        elif [node.successors for node in source.nodes[:-1]] != [{at: 1} for at in range(1, len(source.nodes))]:
            cause = "has a graph that branches, and 'markov-chain' needs a linear sequence of stages"
        else:
            return source
        raise StudyError(f"the input {self.of.name!r} {cause}.", setting="of")


def _nodes(cells: Cells, first_node: int, values: Floats) -> Integers:
    return first_node + cells.of(values)
