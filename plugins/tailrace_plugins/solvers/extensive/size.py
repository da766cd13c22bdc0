"""How large a problem's scenario tree is."""

from tailrace import StagedLp


def tree_size(problem: StagedLp) -> tuple[int, int]:
    """How many nodes and variables the tree of a graph with no cycle has."""
    process = problem.process
    copies = [0] * len(process.nodes)
    for index in process.order or []:
        parents = sum(copies[origin] for origin, node in enumerate(process.nodes) if node.successors.get(index)) + bool(
            process.root.get(index)
        )
        copies[index] = parents * int((process.nodes[index].noise.probability > 0).sum())
    return sum(copies), sum(count * program.shape[1] for count, program in zip(copies, problem.programs, strict=True))
