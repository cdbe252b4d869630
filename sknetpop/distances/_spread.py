"""The test of equal spread: Levene's test on the distances of members from their own centres.

See Anderson, "Distance-based tests for homogeneity of multivariate dispersions". A cell is a group
within a stratum. Each cell has a centre of its own, so that no shift of a centre counts as spread.

The statistic is compared with two null distributions. Permuting the members is exact if the groups
share one distribution. But if their centres lie apart, it makes mixtures that are unlike any group.
Permuting the members' differences from their centres does not depend on the centres, and is only
approximate. The test rejects if both do.
"""

import numpy as np
from scipy import sparse

from sknetpop._core.typing import FloatArray, IntArray

ROUNDING = 1e-9
#: If all cells are smaller, the test can reject three times as often as its level allows.
_LEAST_CELL = 10


def can_test_spread(groups: IntArray, strata: IntArray) -> bool:
    cell_sizes = np.unique([groups, strata], axis=1, return_counts=True)[1]
    return bool(cell_sizes.max() >= _LEAST_CELL)


class Spread:
    """``gram`` holds the inner products of the observations, which have these groups and strata."""

    def __init__(self, gram: FloatArray, groups: IntArray, strata: IntArray) -> None:
        n = len(gram)
        self._groups, self._strata = groups, strata
        self._in_stratum = sparse.csr_array((np.ones(n), (np.arange(n), strata)))
        cells = self._cells(groups)
        sizes = np.bincount(cells)[cells]
        self._members = gram * (strata[:, None] == strata)
        means = sparse.csr_array((1 / sizes, (cells, np.arange(n))))
        residuals = self._members - (means @ self._members)[cells]
        residuals -= (means @ residuals.T)[cells].T
        # A member pulls its centre towards itself. This gives all residuals the same variance.
        scales = np.sqrt(sizes / np.maximum(sizes - 1, 1))
        residuals *= scales
        residuals *= scales[:, None]
        self._residuals = residuals

    def _cells(self, groups: IntArray) -> IntArray:
        """Number the cells. Permuting the groups within the strata keeps their sizes."""
        n_groups = self._groups.max() + 1
        return np.searchsorted(
            np.unique(self._strata * n_groups + self._groups), self._strata * n_groups + groups
        )

    def observed(self, contrasts: FloatArray) -> float:
        """Return the share of the variation in the radii that lies between the groups."""
        return float(self._shares(self._members, self._groups[None], contrasts[None])[0])

    def permuted(self, orders: IntArray, contrasts: FloatArray) -> FloatArray:
        """Return that share for each order of the groups, under both null distributions."""
        groups = self._groups[orders]
        return np.array(
            [self._shares(gram, groups, contrasts) for gram in (self._members, self._residuals)]
        )

    def _shares(self, gram: FloatArray, groups: IntArray, contrasts: FloatArray) -> FloatArray:
        radii, has_company = self._radii(gram, groups)
        means = radii @ self._in_stratum / np.maximum(has_company @ self._in_stratum, 1)
        radii -= has_company * means[:, self._strata]
        totals = (radii**2).sum(axis=1)
        totals[totals <= ROUNDING * self._members.trace()] = np.nan
        return ((contrasts @ radii[:, :, None]) ** 2).sum(axis=(1, 2)) / totals

    def _radii(self, gram: FloatArray, groups: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return each member's distance from its centre, and whether its cell has other members."""
        n_orders, n = groups.shape
        # The sums over group 0 follow from the others, which halves the work for two groups.
        is_in = groups[:, None, :] == np.arange(1, self._groups.max() + 1)[:, None]
        by_group = (is_in.reshape(-1, n).astype(float) @ gram).reshape(is_in.shape)
        rest = gram.sum(axis=0) - by_group.sum(axis=1)
        with_own = np.where(groups == 0, rest, (by_group * is_in).sum(axis=1))
        cells = self._cells(groups)
        sizes = np.bincount(cells[0])[cells]
        slots = cells + (cells.max() + 1) * np.arange(n_orders)[:, None]
        within = np.bincount(slots.ravel(), with_own.ravel())[slots]
        squares = gram.diagonal() - 2 * with_own / sizes + within / sizes**2
        squares *= sizes / np.maximum(sizes - 1, 1) * (sizes > 1)
        # Distances that are not Euclidean can give a negative square.
        return np.sign(squares) * np.sqrt(np.abs(squares)), (sizes > 1).astype(float)
