"""The graph of an observation, whose edges are its steps from one entry to the next."""

from typing import Any

import numpy as np
from scipy import sparse

from sknetpop._core.encoding import Encoded
from sknetpop._core.notices import counted, warn


def count_steps(data: Encoded, n_vertices: int, directed: bool, self_loops: bool) -> Any:
    """Return a sparse array with each observation's flattened adjacency matrix in a row."""
    # A step starts at every entry but the last of its path.
    starts = np.delete(np.arange(len(data.entries)), data.path_offsets[1:] - 1)
    owners = np.repeat(np.arange(len(data), dtype=np.int64), data.sizes)[starts]
    tails = data.entries[starts].astype(np.int64)
    heads = data.entries[starts + 1].astype(np.int64)
    is_known = (tails < n_vertices) & (heads < n_vertices)
    if not is_known.all():
        warn(
            f"Left out {counted(int((~is_known).sum()), 'step')} to or from vertices that fit did "
            "not see. List every vertex in vertices= to count them."
        )

    is_proper = is_known & (tails != heads)
    is_kept = is_known if self_loops else is_proper
    rows = owners[is_kept]
    cells = tails[is_kept] * n_vertices + heads[is_kept]
    if not directed:  # Count each step backwards too, but each loop only once.
        rows = np.append(rows, owners[is_proper])
        cells = np.append(cells, heads[is_proper] * n_vertices + tails[is_proper])
    ones = np.ones(len(rows), dtype=np.int64)
    return sparse.csr_array((ones, (rows, cells)), shape=(len(data), n_vertices**2))
