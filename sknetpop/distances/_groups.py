"""Do groups differ? A permutation test on distances."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import FloatArray, IntArray, Seed
from sknetpop.distances._pairwise import read_matrix

# The permuted designs of one batch take 4 MB.
_CELLS_AT_ONCE = 1 << 19
_ROUNDING = 1e-9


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
        NaN if all members lie equally far from their centres.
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
        Each observation's group. If it and ``X`` are Series, their indexes are matched.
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
    layers = pd.factorize(read_column(np.zeros(n) if strata is None else strata, "strata", X, n))[0]
    if groups is not None:
        codes, names = pd.factorize(read_column(groups, "groups", X, n), sort=False)
        design = np.eye(len(names))[codes]
    else:
        design = _read_numbers(read_column(covariate, "covariate", X, n))[:, None]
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

    contrasts = _permuted(basis, layers, n_permutations, make_generator(random_state))
    explained, uneven = np.hstack([_shares(batch, gram, layers) for batch in contrasts])
    with np.errstate(divide="ignore"):
        ratios, spread = (
            x / np.maximum(1 - x, 0) * freedom[1] / freedom[0] for x in (explained, uneven)
        )
    spreads = None
    if groups is not None:
        within = (design * (costs @ design)).sum(axis=0) / design.sum(axis=0) ** 2 / 2
        spreads = pd.Series(within, names, name="spread")
    return GroupTestResult(
        float(ratios[0]),
        _pvalue(explained),
        float(explained[0]),
        float(spread[0]),
        _pvalue(uneven),
        spreads,
        ratios[1:],
    )


def _shares(contrasts: FloatArray, gram: FloatArray, layers: IntArray) -> FloatArray:
    """Return what each design explains: of the variation, and of the distances to its centres.

    The centres are found anew for each permutation, which keeps the second test's level exact.
    """
    n = len(gram)
    pulled = (contrasts.reshape(-1, n) @ gram).reshape(contrasts.shape)
    between = pulled @ contrasts.swapaxes(1, 2)
    squares = gram.diagonal() - (contrasts * (2 * pulled - between @ contrasts)).sum(axis=1)
    # A member pulls its centre towards itself, and one that is alone in its group shows no spread.
    slack = 1 - 1 / np.bincount(layers)[layers] - (contrasts**2).sum(axis=1)
    is_free = slack > _ROUNDING
    radii = is_free * np.sign(squares) * np.sqrt(np.abs(squares) / np.maximum(slack, _ROUNDING))
    members = sparse.csr_array((np.ones(n), (np.arange(n), layers)))
    radii -= is_free * (radii @ members / np.maximum(is_free @ members, 1))[:, layers]
    totals = (radii**2).sum(axis=1)
    totals[totals < _ROUNDING * gram.trace()] = np.nan
    uneven = ((contrasts @ radii[:, :, None]) ** 2).sum(axis=(1, 2)) / totals
    return np.array([between.trace(axis1=1, axis2=2) / gram.trace(), uneven])


def _centred(values: FloatArray, layers: IntArray) -> FloatArray:
    return values - pd.DataFrame(values).groupby(layers).mean().to_numpy()[layers]


def _basis(design: FloatArray, layers: IntArray) -> FloatArray:
    """Return orthonormal contrasts, which stay so when they are permuted within the strata."""
    vectors, sizes, _ = linalg.svd(_centred(design, layers), full_matrices=False)
    return vectors[:, sizes > 1e-12 * linalg.norm(design)]


def _permuted(
    basis: FloatArray, layers: IntArray, count: int, generator: np.random.Generator
) -> Iterator[FloatArray]:
    """Yield batches of contrasts: first as they are, and then permuted within the strata."""
    ranks, step = np.argsort(np.argsort(layers, kind="stable")), 1 + _CELLS_AT_ONCE // basis.size
    yield basis.T[None]
    for done in range(0, count, step):
        keys = layers + generator.random((min(step, count - done), len(layers))) / 2
        yield basis[np.argsort(keys)[:, ranks]].swapaxes(1, 2)


def _pvalue(shares: FloatArray) -> float:
    return np.nan if np.isnan(shares[0]) else float(np.mean(shares >= shares[0] - _ROUNDING))


def read_column(values: Any, name: str, X: Any, n: int) -> pd.Series:
    """Check that each observation has one value, and match two Series by their indexes."""
    if isinstance(values, str) or np.ndim(values) != 1:
        raise ValueError(f"{name} must hold one value for each observation.")
    column = pd.Series(values)
    has_indexes = isinstance(values, pd.Series) and isinstance(X, pd.Series | pd.DataFrame)
    if has_indexes and not column.index.equals(X.index):
        if not (column.index.is_unique and X.index.isin(column.index).all()):
            raise ValueError(
                f"The index of {name} does not match that of X. To pair them by position, pass "
                f"{name}.to_numpy()."
            )
        column = column.loc[X.index]
    if len(column) != n:
        raise ValueError(f"{name} has {len(column):,} values, but X has {n:,} observations.")
    if column.isna().any():
        raise ValueError(f"{name} is missing for observation {column.index[column.isna()][0]}.")
    return column


def _read_numbers(column: pd.Series) -> FloatArray:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all():
        raise ValueError("covariate must hold finite numbers. For labels, use groups.")
    return numbers
