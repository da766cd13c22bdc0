"""Any input with memory as a Markov chain, so that tree solvers can take it."""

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

_LEAST_DRAWS_A_STATE = 20


class MarkovChain(InputModel[MarkovChainProcess]):
    """An input with memory, turned into a Markov chain for sddp or extensive-form to train on.

    Evaluators try the policy on the true process. The model is a table of its own, [input.of].
    """

    name = "markov-chain"
    gives_way = True

    of: InputModel = setting(description="The true process, with its own use and settings")
    states: int = setting(10, description="The most Markov states at a stage", ge=1, le=1000)
    outcomes: int = setting(3, description="The most outcomes within each of those", ge=1, le=100)
    draws: int = setting(5000, description="How many paths of the true process the chain is fitted to", ge=100)

    def fit(self, context: Context) -> MarkovChainProcess:
        source = self._source(context)
        if self.draws < _LEAST_DRAWS_A_STATE * self.states:
            raise StudyError(
                f"{self.states:,} states need at least {_LEAST_DRAWS_A_STATE * self.states:,} draws.", setting="draws"
            )
        try:
            noise = StagedInputs.of(replace(source, steps=len(source.nodes)).sample(context.rng, self.draws)).noise
        except StudyError as error:
            raise StudyError(f"{error}.", setting="draws") from error
        values, names = source.inputs_of(noise) if source.inputs_of else noise, source.nodes[0].noise.names
        layers, transitions, locators = list[list[Noise]](), list[Floats](), list[partial[Integers]]()
        earlier, first = np.zeros(self.draws, np.int64), 0
        for sample in values.swapaxes(0, 1):
            cells, cell = Cells.fitted(sample, self.states, context.rng)
            counts = np.zeros((earlier.max() + 1, cell.max() + 1))
            np.add.at(counts, (earlier, cell), 1)
            transitions.append(counts / counts.sum(axis=1, keepdims=True))
            layers.append([])
            for each in range(counts.shape[1]):
                means, chances = outcomes_in(sample[cell == each], cells, self.outcomes)
                layers[-1].append(Noise(dict(zip(names, means.T, strict=True)), chances))
            locators.append(partial(_nodes, cells, first))
            earlier, first = cell, first + counts.shape[1]
        context.note("a solver's objective is that of the chain, and evaluators use the true process; nodes", first)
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
            cause = "gives a tree already. Use it by itself"
        elif source.order is None:
            cause = "is cyclic here, and a chain is made only of a finite horizon"
        elif [node.successors for node in source.nodes[:-1]] != [{at: 1} for at in range(1, len(source.nodes))]:
            cause = "has a graph that branches, and a chain is made only of a line of stages"
        else:
            return source
        raise StudyError(f"the input {self.of.name!r} {cause}.", setting="of")


def _nodes(cells: Cells, first: int, values: Floats) -> Integers:
    return first + cells.of(values)
