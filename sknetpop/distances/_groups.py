"""Do groups differ? A permutation test on distances."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import FloatArray, IntArray, Seed
from sknetpop.distances._pairwise import read_matrix

# The permuted designs of one batch take 16 MB.
_CELLS_AT_ONCE = 1 << 21


@dataclass(frozen=True, eq=False)
class GroupTestResult:
    """The result of :func:`group_test`.

    Attributes
    ----------
    statistic : float
        The pseudo-F ratio of the variation between the groups to that within them.
    pvalue : float
        The share of the permutations and the data themselves with a statistic at least as large.
    explained : float
        The share of the variation that the groups or the covariate explain, within the strata.
    spread_statistic, spread_pvalue : float
        The test of equal spread. If it rejects, ``pvalue`` may reflect the spreads alone.
    spreads : Series or None
        Each group's variation about its own centre, for one member. It is None for a covariate.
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
        A matrix needs ``metric="precomputed"``.
    groups : array-like of shape (n_observations,), optional
        Each observation's group. If it and ``X`` are Series, their indexes are matched.
    covariate : array-like of shape (n_observations,), optional
        A number for each observation, in place of ``groups``.
    strata : array-like of shape (n_observations,), optional
        Observations are compared and permuted only within these, which adjusts for them.
    power : float, default=1
        The variation is a sum of distances to this power. 1 is usual for edit distances. With 2
        and Euclidean distances, such as "l2", the statistic is that of an ordinary ANOVA.
    n_permutations : int, default=9999
        The number of random permutations.
    random_state : int, RandomState or Generator, optional
        The seed.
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

    # Each member's distance from its fitted centre, scaled up for its own pull on that centre.
    pulled = gram @ basis
    own = gram.diagonal() - (basis * (2 * pulled - basis @ (basis.T @ pulled))).sum(axis=1)
    slack = 1 - 1 / np.bincount(layers)[layers] - (basis**2).sum(axis=1)
    is_free = slack > 1e-9
    radii = np.sign(own) * np.sqrt(np.abs(own) / np.maximum(slack, 1e-9))
    generator = make_generator(random_state)
    between = _permute(basis, layers, n_permutations, generator, lambda x: (x @ gram * x).sum(-1))
    ratios = _ratios(between, gram.trace(), freedom)
    spread = _test_spread(
        radii[is_free], design[is_free], layers[is_free], n_permutations, generator
    )
    spreads = None
    if groups is not None:
        within = (design * (costs @ design)).sum(axis=0) / design.sum(axis=0) ** 2 / 2
        spreads = pd.Series(within, names, name="spread")
    explained = float(between[0] / gram.trace())
    return GroupTestResult(
        float(ratios[0]), _pvalue(between), explained, *spread, spreads, ratios[1:]
    )


def _test_spread(
    radii: FloatArray, design: FloatArray, layers: IntArray, count: int, generator: Any
) -> tuple[float, float]:
    layers = np.unique(layers, return_inverse=True)[1]
    basis, centred = _basis(design, layers), _centred(radii[:, None], layers)[:, 0]
    freedom = basis.shape[1], len(radii) - layers.max() - 1 - basis.shape[1]
    if not min(freedom) > 0 or not centred @ centred > 1e-12 * (radii @ radii):
        return np.nan, np.nan
    between = _permute(basis, layers, count, generator, lambda x: (x @ centred) ** 2)
    return float(_ratios(between, float(centred @ centred), freedom)[0]), _pvalue(between)


def _centred(values: FloatArray, layers: IntArray) -> FloatArray:
    return values - pd.DataFrame(values).groupby(layers).mean().to_numpy()[layers]


def _basis(design: FloatArray, layers: IntArray) -> FloatArray:
    """Return orthonormal contrasts, which stay so when they are permuted within the strata."""
    vectors, sizes, _ = linalg.svd(_centred(design, layers), full_matrices=False)
    return vectors[:, sizes > 1e-12 * linalg.norm(design)]


def _permute(
    basis: FloatArray, layers: IntArray, count: int, generator: np.random.Generator, measure: Any
) -> FloatArray:
    """Sum ``measure`` over the contrasts: as they are, and then under each permutation."""
    (n, size), ranks = basis.shape, np.argsort(np.argsort(layers, kind="stable"))
    totals, step = [measure(basis.T).sum(keepdims=True)], max(1, _CELLS_AT_ONCE // basis.size)
    for done in range(0, count, step):
        orders = np.argsort(layers + generator.random((min(step, count - done), n)) / 2)[:, ranks]
        contrasts = basis[orders].swapaxes(1, 2).reshape(-1, n)
        totals.append(measure(contrasts).reshape(-1, size).sum(axis=1))
    return np.concatenate(totals)


def _ratios(between: FloatArray, total: float, freedom: tuple[int, int]) -> FloatArray:
    with np.errstate(divide="ignore"):
        return between / freedom[0] / (np.maximum(total - between, 0) / freedom[1])


def _pvalue(between: FloatArray) -> float:
    return float(np.mean(between >= between[0] - 1e-9 * np.abs(between).max()))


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
