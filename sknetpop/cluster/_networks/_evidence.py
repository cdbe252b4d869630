"""The probability of a graph and its blocks, with the densities and the shares integrated out."""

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
    ends = blocks[np.array(np.divmod(space.cells, len(blocks)))].astype(np.intp)
    cells = np.ravel_multi_index(ends if space.directed else np.sort(ends, axis=0), (n_blocks,) * 2)
    edges, pairs = np.bincount(cells, graph.ravel()[space.cells]), np.bincount(cells)
    a, b = edge_prior
    total = np.sum(betaln(a + edges, b + pairs - edges) - betaln(a, b))
    sizes, whole = np.bincount(blocks, minlength=n_blocks), n_blocks * concentration
    total += np.sum(gammaln(sizes + concentration) - gammaln(concentration))
    numberings = gammaln(n_blocks + 1) - gammaln(np.sum(sizes == 0) + 1)
    return float(total + gammaln(whole) - gammaln(whole + len(blocks)) + numberings)
