"""The test of equal spread: Levene's test on the distances of members from their own centres.

See Anderson, "Distance-based tests for homogeneity of multivariate dispersions". A *cell* is a
group within a stratum, and a member's *radius* is its distance from the centre of its cell. Each
cell has a centre of its own, so that a shift of a centre never counts as spread.

The statistic is compared with two null distributions. Permuting the members is exact if the groups
share one distribution. But if their centres lie apart, it makes mixtures that are unlike any group.
Permuting the *residuals*, which are the members' differences from their centres, does not depend on
the centres, but is only approximate. The test rejects if both do.
"""

import numpy as np
from scipy import sparse

from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.distances._groups._anova import SHARE_TOLERANCE

# If all cells are smaller than this, the test can reject three times as often as its level allows.
_MIN_CELL_SIZE = 10


def can_test_spread(groups: IntArray, strata: IntArray) -> bool:
    """Say whether some cell is large enough for the test to hold its level."""
    _, cell_sizes = np.unique([groups, strata], axis=1, return_counts=True)
    return bool(cell_sizes.max() >= _MIN_CELL_SIZE)


class EqualSpreadTest:
    """The share of the variation in the radii that lies between the groups.

    ``gram`` holds the inner products of the observations. Their ``groups`` and ``strata`` are
    numbered from 0. The contrasts and the permutations are those of ``DistanceAnova``.
    """

    def __init__(self, gram: FloatArray, groups: IntArray, strata: IntArray) -> None:
        n = len(gram)
        self._groups = groups
        self._strata = strata
        self._stratum_indicators = sparse.csr_array((np.ones(n), (np.arange(n), strata)))
        # With the products across strata masked out, a sum over a group is a sum over a cell.
        same_stratum = strata[:, None] == strata
        self._member_gram = gram * same_stratum
        self._residual_gram = _residual_gram(self._member_gram, self._cells(groups))

    def observed(self, contrasts: FloatArray) -> float:
        """Return the share for the true groups. It is NaN if the radii do not vary."""
        return float(self._shares(self._member_gram, self._groups[None], contrasts[None])[0])

    def permuted(self, orders: IntArray, contrasts: FloatArray) -> FloatArray:
        """Return the share for each permutation, with a row for each null distribution."""
        groups = self._groups[orders]
        of_members = self._shares(self._member_gram, groups, contrasts)
        of_residuals = self._shares(self._residual_gram, groups, contrasts)
        return np.array([of_members, of_residuals])

    def _cells(self, groups: IntArray) -> IntArray:
        """Number each member's cell from 0. Permutations within the strata keep the same cells."""
        n_groups = self._groups.max() + 1
        existing_cells = np.unique(self._strata * n_groups + self._groups)
        return np.searchsorted(existing_cells, self._strata * n_groups + groups)

    def _shares(self, gram: FloatArray, groups: IntArray, contrasts: FloatArray) -> FloatArray:
        """Return the share for each row of ``groups``, by an ordinary analysis of variance."""
        radii, weights = self._radii(gram, groups)
        counts = np.maximum(weights @ self._stratum_indicators, 1)
        stratum_means = radii @ self._stratum_indicators / counts
        radii -= weights * stratum_means[:, self._strata]
        totals = (radii**2).sum(axis=1)
        totals[totals <= SHARE_TOLERANCE * self._member_gram.trace()] = np.nan
        return ((contrasts @ radii[:, :, None]) ** 2).sum(axis=(1, 2)) / totals

    def _radii(self, gram: FloatArray, groups: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return each member's radius and its weight, for each row of ``groups``.

        Both are 0 for a member that is alone in its cell. The others have the weight 1. In a cell
        of m members, the squared radius of member i is

            G[i, i] - 2 * (sum of G[i, j] over the cell) / m + (sum of G over the cell) / m^2.
        """
        member_sums = self._sums_over_own_group(gram, groups)
        cells = self._cells(groups)
        sizes = np.bincount(cells[0])[cells]
        # Number the cells of different rows apart, so that one call sums over all of them.
        row_cells = cells + (cells.max() + 1) * np.arange(len(groups))[:, None]
        cell_sums = np.bincount(row_cells.ravel(), member_sums.ravel())[row_cells]
        squares = gram.diagonal() - 2 * member_sums / sizes + cell_sums / sizes**2
        weights = (sizes > 1).astype(float)
        squares *= _bessel_correction(sizes) * weights
        # Distances that are not Euclidean can give a negative square.
        return np.sign(squares) * np.sqrt(np.abs(squares)), weights

    def _sums_over_own_group(self, gram: FloatArray, groups: IntArray) -> FloatArray:
        """Sum each member's inner products with its own group, for each row of ``groups``."""
        # The sums over group 0 follow from the others, which halves the work for two groups.
        other_groups = np.arange(1, self._groups.max() + 1)
        is_member = groups[:, None, :] == other_groups[:, None]
        indicators = is_member.reshape(-1, len(gram)).astype(float)
        sums = (indicators @ gram).reshape(is_member.shape)
        sums_over_group_0 = gram.sum(axis=0) - sums.sum(axis=1)
        return np.where(groups == 0, sums_over_group_0, (sums * is_member).sum(axis=1))


def _residual_gram(gram: FloatArray, cells: IntArray) -> FloatArray:
    """Return the inner products of the residuals, scaled so that all have the same variance."""
    sizes = np.bincount(cells)[cells]
    cell_means = sparse.csr_array((1 / sizes, (cells, np.arange(len(gram)))))
    residuals = gram - (cell_means @ gram)[cells]
    residuals -= (cell_means @ residuals.T)[cells].T
    scales = np.sqrt(_bessel_correction(sizes))
    residuals *= scales
    residuals *= scales[:, None]
    return residuals


def _bessel_correction(sizes: IntArray) -> FloatArray:
    """A member pulls the centre towards itself, which shrinks its squared radius by this factor."""
    return sizes / np.maximum(sizes - 1, 1)
