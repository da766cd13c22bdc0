"""A staged problem given as a StochOptFormat file."""

import json
from collections import deque

from pydantic import ValidationError

from tailrace import (
    INFINITE_FROM,
    Context,
    DataFile,
    Node,
    Noise,
    Stage,
    StagedLp,
    StagedProcess,
    StudyError,
    System,
    Visit,
    setting,
    suggest,
)
from tailrace_plugins.systems.stochoptformat.schema import Document, GraphNode
from tailrace_plugins.systems.stochoptformat.stage import state_subproblem
from tailrace_plugins.tables.sheets import text_of

_SUM_TOLERANCE = 1e-6


class StochOptFormat(System[None, StagedLp]):
    """A multistage stochastic LP or MILP read from a StochOptFormat file, version 1, optionally gzipped.

    Random variables may appear as right-hand sides, bounds, costs or constraint coefficients. A product of two decision
    or state variables is refused.
    """

    name = "stochoptformat"

    path: DataFile = setting(description="The .sof.json file")
    cost_unit: str = setting("", description="The unit of the objective")

    def build(self, process: None, context: Context) -> StagedLp:
        text = text_of(self.path, None, (), context)
        try:
            document = _parsed(text)
            graph = _graph(document, context)
            used = {name: document.nodes[name].subproblem for name in (node.name for node in graph.nodes)}
            senses = {document.subproblems[name].subproblem.objective.sense for name in used.values()}
            if {"min", "max"} <= senses:
                raise StudyError("some subproblems minimise and others maximise.")

            def state(stage: Stage) -> None:
                state_subproblem(stage, document.subproblems[used[stage.node]], document.root.state_variables)

            context.note("validation scenarios, for the evaluator 'given-paths'", len(document.validation_scenarios))
            return StagedLp(graph, state, cost_unit=self.cost_unit, maximise="max" in senses)
        except StudyError as error:
            raise StudyError(f"{self.path.name}: {error}", setting="path") from error


def _parse_integer(digits: str) -> float:
    """Parse a JSON integer. A very long one, which Python may refuse, is clipped to 1e20 and so counts as infinite."""
    return int(digits) if len(digits) < 25 else max(min(float(digits), INFINITE_FROM), -INFINITE_FROM)


def _parsed(text: str) -> Document:
    def no_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(members := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise StudyError(
                f"the key {next(key for key in keys if keys.count(key) > 1)!r} appears twice in one object."
            )
        return members

    try:
        content = json.loads(text, object_pairs_hook=no_repeats, parse_int=_parse_integer)
        version = content.get("version") if isinstance(content, dict) else None
        if isinstance(version, dict) and isinstance(version.get("major"), int) and version["major"] != 1:
            raise StudyError(
                f"this is version {version.get('major')}.{version.get('minor')}, and only version 1 can be read."
            )
        return Document.model_validate(content)
    except json.JSONDecodeError as error:
        raise StudyError(f"line {error.lineno}: this is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise StudyError("this JSON is nested too deeply.") from None
    except ValidationError as error:
        first = error.errors()[0]
        raise StudyError(f"{'.'.join(map(str, first['loc'])) or 'the file'}: {first['msg']}.") from None


def _graph(document: Document, context: Context) -> StagedProcess:
    """The policy graph of the nodes reachable from the root, in breadth-first order."""
    depths: dict[str, int] = {}
    queue = deque((name, 0) for name, probability in document.root.successors.items() if probability)
    while queue:
        name, depth = queue.popleft()
        if name not in document.nodes:
            raise StudyError(f"there is no node {name!r}. {suggest(name, document.nodes)}")
        if name not in depths:
            depths[name] = depth
            queue += [
                (child, depth + 1) for child, probability in document.nodes[name].successors.items() if probability
            ]
    context.note("nodes unreachable from the root, left out", len(document.nodes) - len(depths))
    positions = {name: position for position, name in enumerate(depths)}

    def edges(successors: dict[str, float]) -> dict[int, float]:
        total = sum(successors.values())
        normaliser = total if 1 < total <= 1 + _SUM_TOLERANCE else 1
        return {positions[name]: probability / normaliser for name, probability in successors.items() if probability}

    nodes = [
        Node(name, depth, _noise(name, document.nodes[name], document), edges(document.nodes[name].successors))
        for name, depth in depths.items()
    ]
    validation = {
        str(number): [Visit(step.support, step.node) for step in steps]
        for number, steps in enumerate(document.validation_scenarios, 1)
    }
    return StagedProcess(nodes, edges(document.root.successors), validation=validation)


def _noise(name: str, node: GraphNode, document: Document) -> Noise:
    if node.subproblem not in document.subproblems:
        raise StudyError(
            f"nodes.{name}: there is no subproblem {node.subproblem!r}. "
            f"{suggest(node.subproblem, document.subproblems)}"
        )
    random = document.subproblems[node.subproblem].random_variables
    if not (node.realizations or random):
        return Noise()
    for position, outcome in enumerate(node.realizations):
        if outcome.support.keys() != set(random):
            raise StudyError(
                f"nodes.{name}.realizations.{position}: this gives {list(outcome.support)}, and the random "
                f"variables are {random}."
            )
    total = sum(outcome.probability for outcome in node.realizations)
    if abs(total - 1) > _SUM_TOLERANCE:
        raise StudyError(f"nodes.{name}.realizations: the probabilities sum to {total:.10g}, not 1.")
    values = {variable: [outcome.support[variable] for outcome in node.realizations] for variable in random}
    return Noise(values, [outcome.probability / total for outcome in node.realizations])
