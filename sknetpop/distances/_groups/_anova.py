"""The analysis of variance on distances, and its permutation test.

See Anderson, "A new method for non-parametric multivariate analysis of variance". Treat the
dissimilarities as squared distances between points. Centring minus half of them, on both sides,
gives the *Gram matrix* G of the points' inner products, whose trace is the total variation. If the
columns of Q are orthonormal *contrasts* for the groups or the covariate, then the trace of Q'GQ is
the part that they explain. All centring and permuting is done within the strata.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from sknetpop._core.typing import FloatArray, IntArray

#: Shares of the variation that differ by less than this count as equal.
SHARE_TOLERANCE = 1e-9
# A quantity that is this small against the size of its input is only rounding error.
_RELATIVE_ZERO = 1e-12
# The permuted contrasts of one batch take 4 MB.
_CELLS_AT_ONCE = 1 << 19


class DistanceAnova:
    """The variation in a matrix of dissimilarities, and the contrasts that may explain it.

    ``design`` has a column of indicators for each group, or one column for a covariate. ``strata``
    has each observation's stratum, numbered from 0.
    """

    def __init__(self, dissimilarities: FloatArray, design: FloatArray, strata: IntArray) -> None:
        self._strata = strata
        # These stay centred and orthonormal when their rows are permuted within the strata.
        vectors, singular_values, _ = linalg.svd(_centred(design, strata), full_matrices=False)
        self._basis = vectors[:, singular_values > _RELATIVE_ZERO * linalg.norm(design)]

        n_strata = strata.max() + 1
        self._between_freedom = self._basis.shape[1]
        self._within_freedom = len(strata) - n_strata - self._between_freedom
        if self._between_freedom <= 0 or self._within_freedom <= 0:
            raise ValueError(
                "Nothing can be compared. The groups or the covariate must vary within a stratum, "
                "and some group must have several members."
            )
        self.gram = _centred(_centred(-dissimilarities / 2, strata).T, strata)
        if not self.gram.trace() > _RELATIVE_ZERO * dissimilarities.max():
            raise ValueError("The observations do not vary, so there is nothing to explain.")

    @property
    def contrasts(self) -> FloatArray:
        """The observed contrasts, of shape (n_contrasts, n_observations)."""
        return self._basis.T

    def permutations(
        self, n_permutations: int, generator: np.random.Generator
    ) -> Iterator[tuple[IntArray, FloatArray]]:
        """Yield batches of random permutations within the strata, and the contrasts under each.

        Their shapes are (batch, n_observations) and (batch, n_contrasts, n_observations).
        """
        batch_size = 1 + _CELLS_AT_ONCE // self._basis.size
        # Sorting by the stratum plus a random fraction shuffles each stratum, and lists the strata
        # in turn. The ranks then send each stratum back to the places of its members.
        ranks = np.argsort(np.argsort(self._strata, kind="stable"))
        for n_done in range(0, n_permutations, batch_size):
            shape = (min(batch_size, n_permutations - n_done), len(self._strata))
            orders = np.argsort(self._strata + generator.random(shape) / 2)[:, ranks]
            yield orders, self._basis[orders].swapaxes(1, 2)

    def explained(self, contrasts: FloatArray) -> FloatArray:
        """Return the share of the variation that each set of contrasts in a batch explains."""
        products = (contrasts.reshape(-1, len(self.gram)) @ self.gram).reshape(contrasts.shape)
        return (products * contrasts).sum(axis=(1, 2)) / self.gram.trace()

    def f_ratio(self, shares: Any) -> Any:
        """Turn explained shares into pseudo-F ratios. A share of 1 gives infinity."""
        with np.errstate(divide="ignore"):
            odds = shares / np.maximum(1 - shares, 0)
        return odds * self._within_freedom / self._between_freedom


def permutation_pvalue(observed: float, permuted: FloatArray) -> float:
    """Return the fraction of the shares that reach the observed one, counting it among them."""
    return float((1 + np.sum(permuted >= observed - SHARE_TOLERANCE)) / (1 + len(permuted)))


def _centred(values: FloatArray, strata: IntArray) -> FloatArray:
    """Subtract from each row the mean of the rows in its stratum."""
    return values - pd.DataFrame(values).groupby(strata).mean().to_numpy()[strata]
