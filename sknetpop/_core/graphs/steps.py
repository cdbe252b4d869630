"""The graph of an observation, whose edges are its steps from one entry to the next."""

from typing import Any

import numpy as np
from scipy import sparse

from sknetpop._core.encoding import Encoded
from sknetpop._core.notices import counted, warn


def count_steps(data: Encoded, n_vertices: int, directed: bool, self_loops: bool) -> Any:
    """Return a sparse array with each observation's flattened adjacency matrix in a row."""
    starts = np.delete(np.arange(len(data.entries)), data.path_offsets[1:] - 1)
    owners = np.repeat(np.arange(len(data), dtype=np.int64), data.sizes)
    steps = np.stack([owners[starts], data.entries[starts], data.entries[starts + 1]])
    known = (steps[1:] < n_vertices).all(axis=0)
    if not known.all():
        warn(
            f"Left out {counted(int((~known).sum()), 'step')} to or from vertices that fit did "
            "not see. List every vertex in vertices= to count them."
        )
    loops = steps[1] == steps[2]
    kept = steps[:, known if self_loops else known & ~loops]
    if not directed:
        kept = np.hstack([kept, steps[[0, 2, 1]][:, known & ~loops]])
    owners, tails, heads = kept
    counts = np.ones(len(owners), dtype=np.int64), (owners, tails * n_vertices + heads)
    return sparse.csr_array(counts, shape=(len(data), n_vertices**2))
