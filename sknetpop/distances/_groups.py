"""Do groups differ? A permutation test on distances."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import FloatArray, IntArray, Seed
from sknetpop.distances._labels import read_column
from sknetpop.distances._pairwise import read_matrix
from sknetpop.distances._spread import ROUNDING, Spread, can_test_spread

# The permuted designs of one batch take 4 MB.
_CELLS_AT_ONCE = 1 << 19


@dataclass(frozen=True, eq=False)
class GroupTestResult:
    """The result of :func:`group_test`.

    Attributes
    ----------
    statistic : float
        The pseudo-F ratio of the variation between the groups to that within them.
    pvalue : float
        The permutation p-value: the share of statistics that are at least as large as the observed
        one, which is counted among them.
    explained : float
        The share of the variation that the groups or the covariate explain, within the strata.
    spread_statistic, spread_pvalue : float
        The test of equal spread. If it rejects, ``pvalue`` may reflect the spreads alone. Both are
        NaN if all members lie equally far from their centres. They are also NaN where the test
        would reject too often: for a covariate with more than two values, and if no group has ten
        members in one stratum.
    spreads : Series or None
        Each group's mean variation about its own centre. It is None for a covariate.
    null_distribution : ndarray of shape (n_permutations,)
        The statistic of each permutation.
    """

    statistic: float
    pvalue: float
    explained: float
    spread_statistic: float
    spread_pvalue: float
    spreads: pd.Series | None = field(repr=False)
    null_distribution: FloatArray = field(repr=False)


def group_test(
    X: Any,
    groups: ArrayLike | None = None,
    *,
    covariate: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    power: float = 1,
    n_permutations: int = 9999,
    random_state: Seed = None,
    **distance: Any,
) -> GroupTestResult:
    """Test whether observations differ between groups, or change with a numeric covariate.

    This is the analysis of variance on distances of Anderson, "A new method for non-parametric
    multivariate analysis of variance", and Studer, Ritschard, Gabadinho and Müller, "Discrepancy
    analysis of state sequences". Time and memory grow with the square of the sample.

    Parameters
    ----------
    X : sequence of observations or graphs, or a matrix of distances
        The sample. Pass ``metric="precomputed"`` with a matrix of distances.
    groups : array-like of shape (n_observations,), optional
        Each observation's group. A Series is matched by its index to a Series of observations,
        to the matrix that :func:`pairwise_distances` returned for one, or to a DataFrame.
    covariate : array-like of shape (n_observations,), optional
        A number for each observation, in place of ``groups``.
    strata : array-like of shape (n_observations,), optional
        Each observation's stratum. Observations are compared and permuted only within a stratum, so
        the test adjusts for the strata.
    power : float, default=1
        The variation is a sum of distances to this power. 1 is usual for edit distances. With 2
        and Euclidean distances, such as "l2", the statistic is that of an ordinary ANOVA.
    n_permutations : int, default=9999
        The number of random permutations.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.
    **distance
        The arguments of :func:`pairwise_distances`, such as ``metric`` and ``path_metric``.

    Returns
    -------
    GroupTestResult
        The ``pvalue``, the share ``explained``, and the test of equal spread.

    Examples
    --------
    >>> from sknetpop.distances import group_test
    >>> X = [[("home", "work", k)] for k in range(8)] + [[("home", "gym", k)] for k in range(8)]
    >>> result = group_test(X, ["a"] * 8 + ["b"] * 8, random_state=0)
    >>> result.pvalue < 0.01, round(result.explained, 2)
    (True, 0.36)
    """
    if (groups is None) == (covariate is None):
        raise ValueError("Pass either groups or covariate.")
    n_permutations = check_integer(n_permutations, "n_permutations")
    costs = read_matrix(X, distance) ** check_real(power, "power", low=0, high=10, strict=True)
    n = len(costs)

    def read(values: Any, name: str) -> pd.Series:
        return read_column(values, name, X, n, distance.get("metric") == "precomputed")

    layers = pd.factorize(read(np.zeros(n) if strata is None else strata, "strata"))[0]
    if groups is not None:
        codes, names = pd.factorize(read(groups, "groups"), sort=False)
        design = np.eye(len(names))[codes]
    else:
        design = _read_numbers(read(covariate, "covariate"))[:, None]
        codes = pd.factorize(design[:, 0])[0]
    basis = _basis(design, layers)
    freedom = basis.shape[1], n - layers.max() - 1 - basis.shape[1]
    if not min(freedom) > 0:
        raise ValueError(
            "Nothing can be compared. The groups or the covariate must vary within a stratum, and "
            "some group must have several members."
        )
    gram = _centred(_centred(-costs / 2, layers).T, layers)
    if not gram.trace() > 1e-12 * costs.max():
        raise ValueError("The observations do not vary, so there is nothing to explain.")

    has_groups = groups is not None or codes.max() == 1
    spread = Spread(gram, codes, layers) if has_groups and can_test_spread(codes, layers) else None
    explained, uneven = [_explained(basis.T[None], gram)], []
    batch_size = 1 + _CELLS_AT_ONCE // basis.size
    for orders in _orders(layers, n_permutations, batch_size, make_generator(random_state)):
        contrasts = basis[orders].swapaxes(1, 2)
        explained.append(_explained(contrasts, gram))
        if spread is not None:
            uneven.append(spread.permuted(orders, contrasts))
    shares = np.concatenate(explained)
    ratios = _f_ratio(shares, freedom)
    spread_statistic = spread_pvalue = np.nan
    if spread is not None and not np.isnan(share := spread.observed(basis.T)):
        spread_statistic = float(_f_ratio(np.float64(share), freedom))
        spread_pvalue = max(_pvalue(share, null) for null in np.hstack(uneven))
    spreads = None
    if groups is not None:
        within = (design * (costs @ design)).sum(axis=0) / design.sum(axis=0) ** 2 / 2
        spreads = pd.Series(within, names, name="spread")
    return GroupTestResult(
        float(ratios[0]),
        _pvalue(shares[0], shares[1:]),
        float(shares[0]),
        spread_statistic,
        spread_pvalue,
        spreads,
        ratios[1:],
    )


def _explained(contrasts: FloatArray, gram: FloatArray) -> FloatArray:
    """Return the share of the variation that each set of contrasts explains."""
    pulled = (contrasts.reshape(-1, len(gram)) @ gram).reshape(contrasts.shape)
    return (pulled * contrasts).sum(axis=(1, 2)) / gram.trace()


def _f_ratio(shares: Any, freedom: tuple[int, int]) -> Any:
    with np.errstate(divide="ignore"):
        return shares / np.maximum(1 - shares, 0) * freedom[1] / freedom[0]


def _centred(values: FloatArray, layers: IntArray) -> FloatArray:
    return values - pd.DataFrame(values).groupby(layers).mean().to_numpy()[layers]


def _basis(design: FloatArray, layers: IntArray) -> FloatArray:
    """Return orthonormal contrasts, which stay so when they are permuted within the strata."""
    vectors, sizes, _ = linalg.svd(_centred(design, layers), full_matrices=False)
    return vectors[:, sizes > 1e-12 * linalg.norm(design)]


def _orders(
    layers: IntArray, count: int, batch_size: int, generator: np.random.Generator
) -> Iterator[IntArray]:
    """Yield batches of random permutations, which keep each observation within its stratum."""
    ranks = np.argsort(np.argsort(layers, kind="stable"))
    for done in range(0, count, batch_size):
        keys = layers + generator.random((min(batch_size, count - done), len(layers))) / 2
        yield np.argsort(keys)[:, ranks]


def _pvalue(observed: float, permuted: FloatArray) -> float:
    return float((1 + np.sum(permuted >= observed - ROUNDING)) / (1 + len(permuted)))


def _read_numbers(column: pd.Series) -> FloatArray:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all():
        raise ValueError("covariate must hold finite numbers. For labels, use groups.")
    return numbers
