"""How long a solver takes to factorise a program's KKT matrix, judged by its pattern alone.

Eliminating a node of degree d from the matrix's graph takes about d² operations, and joins its
neighbours to each other. Solvers eliminate nodes of low degree first. Here many go at once, as in
Liu, "Modification of the minimum-degree algorithm by multiple elimination" (1985).

The estimate only decides in which process a solve runs.
"""

import numpy as np
from scipy import sparse

from robustnet.array_types import Floats, Mask
from robustnet.solvers.programs.conic import ConicProgram

_SECONDS_PER_OPERATION = 3e-10  # Of a sparse factorisation, on one core.
_SECONDS_PER_ENTRY = 2e-7  # What a step spends on each nonzero, whatever the fill.
_MOST_ROUNDS = 50  # Of elimination. A graph that outlasts them is taken to fill in.


def takes_longer(program: ConicProgram, seconds: float) -> bool:
    """Whether one factorisation is likely to take longer than this."""
    nodes = sum(program.rows.shape)
    entries = nodes + program.rows.nnz + (0 if program.quadratic is None else program.quadratic.nnz)
    operations = (seconds - _SECONDS_PER_ENTRY * entries) / _SECONDS_PER_OPERATION
    if _if_dense(nodes) <= operations:
        return False
    # The rows of a semidefinite cone form a dense block.
    operations -= sum(_if_dense(side * (side + 1) // 2) for side in program.cones.psd)
    return operations < 0 or _needs_more(_graph(program), operations)


def _if_dense(nodes: int) -> float:
    return nodes**3 / 3


def _graph(program: ConicProgram) -> sparse.csr_array:
    """A node for each column and each row, every one of them joined to itself."""
    blocks = [[program.quadratic, program.rows.T], [program.rows, None]]
    graph = sparse.block_array(blocks, format="csr").astype(bool)
    return graph + sparse.eye_array(graph.shape[0], dtype=bool, format="csr")


def _needs_more(graph: sparse.csr_array, operations: float) -> bool:
    """Eliminate nodes until the operations are spent, or are sure to be enough."""
    random = np.random.default_rng(0)  # It only breaks ties between degrees.
    for _ in range(_MOST_ROUNDS):
        nodes = graph.shape[0]
        if _if_dense(nodes) <= operations:
            return False
        degrees = np.diff(graph.indptr).astype(float)
        goes = _lowest_among_neighbours(graph, degrees + random.random(nodes))
        operations -= (degrees[goes] ** 2).sum()
        if _least_operations(graph) > operations:
            return True
        kept = graph[np.flatnonzero(~goes)]
        joined = kept[:, np.flatnonzero(goes)]
        graph = kept[:, np.flatnonzero(~goes)] + joined @ joined.T
    return True


def _lowest_among_neighbours(graph: sparse.csr_array, ranks: Floats) -> Mask:
    """No two of these nodes are neighbours, so they can be eliminated together."""
    return ranks == np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])


def _least_operations(graph: sparse.csr_array) -> float:
    """Even without fill, the degrees at elimination add up to the number of edges."""
    return (graph.nnz / 2) ** 2 / graph.shape[0]
