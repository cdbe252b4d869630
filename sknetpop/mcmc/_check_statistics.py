"""The statistics of a predictive check, and their permutation tests."""

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.typing import FloatArray

# With these, the least two-sided p-value is 0.0004, which nine tests at the level 0.004 can reach.
_N_PERMUTATIONS = 4999
# The masks of the permutations are made this many cells at a time, which take 16 MB.
_CELLS_AT_ONCE = 1 << 21
FREQUENCIES = "vertex frequencies"
STATISTICS = (
    *("distance to the mode", "spread of distances"),
    *("number of paths", "spread of path counts"),
    *("path length", "spread of lengths"),
    *("repeated paths", "repeated vertices", FREQUENCIES),
)


def features(data: Encoded, distances: FloatArray, columns: np.ndarray) -> FloatArray:
    """Return a row for each observation. Every statistic is a function of the sum of such rows."""
    owners = np.repeat(np.arange(len(data)), data.sizes)
    visits = np.zeros((len(data), columns.max() + 1))
    np.add.at(visits, (owners, columns[data.entries]), 1)
    pairs, counts = np.unique(owners * len(columns) + data.entries, return_counts=True)
    equal_pairs = np.bincount(pairs // len(columns), counts * (counts - 1.0))
    sizes, n_paths = data.sizes.astype(float), data.path_counts.astype(float)
    sums = [
        *(np.ones(len(data)), distances, distances**2, n_paths, n_paths**2, sizes),
        np.add.reduceat(data.path_lengths**2, data.observation_offsets[:-1]),
        [1 - len(set(x)) / len(x) for x in data.to_coded()],
        equal_pairs / np.maximum(sizes * (sizes - 1), 1),
    ]
    return np.column_stack([*sums, visits])


def statistics(sums: FloatArray, others: FloatArray) -> FloatArray:
    """Compute ``STATISTICS`` for each row. The last is the total variation from ``others``."""
    n, d, d2, paths, paths2, entries, lengths2, same_paths, same_vertices = sums[:, :9].T

    def moments(count: FloatArray, total: FloatArray, squares: FloatArray) -> list[FloatArray]:
        return [total / count, np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))]

    shares = sums[:, 9:] / sums[:, 5:6] - others[:, 9:] / others[:, 5:6]
    return np.column_stack(
        [
            *moments(n, d, d2),
            *moments(n, paths, paths2),
            *moments(paths, entries, lengths2),
            *(same_paths / n, same_vertices / n, np.abs(shares).sum(axis=1) / 2),
        ]
    )


def _contrasts(first: FloatArray, second: FloatArray) -> FloatArray:
    contrasts = statistics(first, second)
    contrasts[:, :-1] -= statistics(second, first)[:, :-1]
    return contrasts


def p_values(pooled: FloatArray, n: int, generator: np.random.Generator) -> FloatArray:
    """Permute the first ``n`` rows with the rest, which is valid if both have one law."""
    total, mask = pooled.sum(axis=0), 1.0 * (np.arange(len(pooled)) < n)
    seen = _contrasts(mask[None] @ pooled, (1 - mask[None]) @ pooled)
    above, below = np.ones((2, len(STATISTICS)))
    step = max(1, _CELLS_AT_ONCE // len(pooled))
    for start in range(0, _N_PERMUTATIONS, step):
        masks = np.tile(mask, (min(step, _N_PERMUTATIONS - start), 1))
        sums = generator.permuted(masks, axis=1) @ pooled
        contrasts = _contrasts(sums, total - sums)
        above += np.sum(contrasts >= seen - 1e-6, axis=0)
        below += np.sum(contrasts <= seen + 1e-6, axis=0)
    tails = np.append(2 * np.minimum(above, below)[:-1], above[-1])
    return np.minimum(tails / (_N_PERMUTATIONS + 1), 1)
