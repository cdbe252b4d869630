"""The statistics of a predictive check, and their permutation tests.

Each observation is reduced to a row of *features*, and every statistic of a sample is a function
of the sum of its rows. So one matrix product gives the statistics of thousands of permuted samples.
"""

from enum import IntEnum

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.typing import FloatArray, IntArray

# With these, the least two-sided p-value is 0.0004, which nine tests at the level 0.004 can reach.
_N_PERMUTATIONS = 4999
# The masks of the permutations are made this many cells at a time, which take 16 MB.
_MASK_CELLS_AT_ONCE = 1 << 21
# Statistics this close count as tied, so that rounding errors cannot make a difference.
_TIE_TOLERANCE = 1e-6

FREQUENCIES = "vertex frequencies"
#: The last is a distance between two samples. Each of the others describes one sample.
STATISTICS = (
    "distance to the mode",
    "spread of distances",
    "number of paths",
    "spread of path counts",
    "path length",
    "spread of lengths",
    "repeated paths",
    "repeated vertices",
    FREQUENCIES,
)


class _Feature(IntEnum):
    """The first columns of the features. The visits to each vertex follow them."""

    ONE = 0
    DISTANCE = 1
    SQUARED_DISTANCE = 2
    PATHS = 3
    SQUARED_PATHS = 4
    ENTRIES = 5
    SQUARED_LENGTHS = 6
    #: The share of the observation's paths that repeat an earlier one.
    REPEATED_PATHS = 7
    #: The chance that two of its entries are equal.
    REPEATED_VERTICES = 8


def observation_features(
    data: Encoded, distances: FloatArray, column_of_vertex: IntArray
) -> FloatArray:
    """Return a row for each observation. Rare vertices may share one column of visits."""
    n_codes = len(column_of_vertex)
    owners = np.repeat(np.arange(len(data)), data.sizes)
    visits = np.zeros((len(data), column_of_vertex.max() + 1))
    np.add.at(visits, (owners, column_of_vertex[data.entries]), 1)

    # Count each vertex in each observation. A count of c gives c * (c - 1) ordered equal pairs.
    cells, counts = np.unique(owners * n_codes + data.entries, return_counts=True)
    n_equal_pairs = np.bincount(cells // n_codes, counts * (counts - 1.0))
    n_entries = data.sizes.astype(float)
    n_paths = data.path_counts.astype(float)
    first_paths = data.observation_offsets[:-1]
    columns = {
        _Feature.ONE: np.ones(len(data)),
        _Feature.DISTANCE: distances,
        _Feature.SQUARED_DISTANCE: distances**2,
        _Feature.PATHS: n_paths,
        _Feature.SQUARED_PATHS: n_paths**2,
        _Feature.ENTRIES: n_entries,
        _Feature.SQUARED_LENGTHS: np.add.reduceat(data.path_lengths**2, first_paths),
        _Feature.REPEATED_PATHS: np.array([1 - len(set(x)) / len(x) for x in data.to_coded()]),
        _Feature.REPEATED_VERTICES: n_equal_pairs / np.maximum(n_entries * (n_entries - 1), 1),
    }
    return np.column_stack([*(columns[feature] for feature in _Feature), visits])


def sample_statistics(sums: FloatArray, reference: FloatArray) -> FloatArray:
    """Compute ``STATISTICS`` for each row of summed features.

    The last statistic is the total variation from the vertex frequencies of ``reference``.
    """
    total = {feature: sums[:, feature] for feature in _Feature}
    n_observations = total[_Feature.ONE]
    n_paths = total[_Feature.PATHS]
    differences = _vertex_frequencies(sums) - _vertex_frequencies(reference)
    return np.column_stack(
        [
            *_mean_and_sd(
                n_observations, total[_Feature.DISTANCE], total[_Feature.SQUARED_DISTANCE]
            ),
            *_mean_and_sd(n_observations, n_paths, total[_Feature.SQUARED_PATHS]),
            *_mean_and_sd(n_paths, total[_Feature.ENTRIES], total[_Feature.SQUARED_LENGTHS]),
            total[_Feature.REPEATED_PATHS] / n_observations,
            total[_Feature.REPEATED_VERTICES] / n_observations,
            np.abs(differences).sum(axis=1) / 2,
        ]
    )


def permutation_p_values(
    observed: FloatArray, simulated: FloatArray, generator: np.random.Generator
) -> FloatArray:
    """Test, for each statistic, whether two sets of features come from one law."""
    pooled = np.vstack([observed, simulated])
    total = pooled.sum(axis=0)
    # A mask has a 1 for each row of the first sample. A permuted mask splits the rows at random.
    mask = np.zeros((1, len(pooled)))
    mask[0, : len(observed)] = 1
    actual = _contrasts(mask @ pooled, (1 - mask) @ pooled)

    # The actual split counts as one of the permutations, which makes the p-values valid.
    n_above = np.ones(len(STATISTICS))
    n_below = np.ones(len(STATISTICS))
    batch_size = max(1, _MASK_CELLS_AT_ONCE // len(pooled))
    for start in range(0, _N_PERMUTATIONS, batch_size):
        masks = np.tile(mask, (min(batch_size, _N_PERMUTATIONS - start), 1))
        sums = generator.permuted(masks, axis=1) @ pooled
        contrasts = _contrasts(sums, total - sums)
        n_above += np.sum(contrasts >= actual - _TIE_TOLERANCE, axis=0)
        n_below += np.sum(contrasts <= actual + _TIE_TOLERANCE, axis=0)

    # The tests are two-sided, but for the last statistic: only a large distance is a failure.
    n_extreme = 2 * np.minimum(n_above, n_below)
    n_extreme[-1] = n_above[-1]
    return np.minimum(n_extreme / (_N_PERMUTATIONS + 1), 1)


def _contrasts(first: FloatArray, second: FloatArray) -> FloatArray:
    """Subtract the statistics of two samples. The last already compares them, and is kept."""
    contrasts = sample_statistics(first, second)
    contrasts[:, :-1] -= sample_statistics(second, first)[:, :-1]
    return contrasts


def _vertex_frequencies(sums: FloatArray) -> FloatArray:
    return sums[:, len(_Feature) :] / sums[:, _Feature.ENTRIES, None]


def _mean_and_sd(
    count: FloatArray, total: FloatArray, total_of_squares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    mean = total / count
    return mean, np.sqrt(np.maximum(total_of_squares / count - mean**2, 0))
