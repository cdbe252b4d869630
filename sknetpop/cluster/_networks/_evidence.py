"""The probability of a graph and its blocks, with the densities and the shares integrated out.

This is the exact integrated complete-data likelihood of Côme and Latouche.
"""

import numpy as np
from scipy.special import betaln, gammaln

from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.typing import IntArray


def log_evidence(
    space: GraphSpace,
    graph: IntArray,
    blocks: IntArray,
    n_blocks: int,
    edge_prior: tuple[float, float],
    concentration: float,
) -> float:
    """Return the log probability of an adjacency matrix and of its vertices' partition."""
    # Count the edges and the pairs of vertices for each pair of blocks.
    ends = blocks[np.array(np.divmod(space.cells, len(blocks)))].astype(np.intp)
    if not space.directed:
        ends = np.sort(ends, axis=0)
    block_pairs = np.ravel_multi_index(ends, (n_blocks, n_blocks))
    n_edges = np.bincount(block_pairs, weights=graph.ravel()[space.cells])
    n_pairs = np.bincount(block_pairs)
    a, b = edge_prior
    log_graph = np.sum(betaln(a + n_edges, b + n_pairs - n_edges) - betaln(a, b))

    # The labels are Dirichlet-multinomial, and several numberings give the same partition.
    sizes = np.bincount(blocks, minlength=n_blocks)
    total = log_graph + np.sum(gammaln(sizes + concentration) - gammaln(concentration))
    total += gammaln(n_blocks * concentration)
    total -= gammaln(n_blocks * concentration + len(blocks))
    log_numberings = gammaln(n_blocks + 1) - gammaln(np.sum(sizes == 0) + 1)
    return float(total + log_numberings)
