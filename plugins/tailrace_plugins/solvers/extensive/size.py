"""The size of a problem's scenario tree."""

from tailrace import StagedLp


def tree_size(problem: StagedLp) -> tuple[int, int]:
    """The numbers of nodes and of variables in the scenario tree of an acyclic graph."""
    process = problem.process
    copies = [*[0] * len(process.nodes), 1]
    for index in process.order or []:
        parents = sum(copies[origin] for origin in process.predecessors[index])
        copies[index] = parents * int((process.nodes[index].noise.probability > 0).sum())
    del copies[-1]
    return sum(copies), sum(count * program.shape[1] for count, program in zip(copies, problem.programs, strict=True))
