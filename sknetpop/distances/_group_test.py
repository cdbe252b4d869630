"""A permutation test, on distances, of whether groups of observations differ."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import FloatArray, Seed
from sknetpop.distances._groups._anova import DistanceAnova, permutation_pvalue
from sknetpop.distances._groups._columns import read_column
from sknetpop.distances._groups._spread import EqualSpreadTest, can_test_spread
from sknetpop.distances._pairwise import read_matrix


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

    See Also
    --------
    group_test : Run the test.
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

    This is an analysis of variance on distances, also known as PERMANOVA or discrepancy analysis.
    Time and memory grow with the square of the size of the sample.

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

    See Also
    --------
    pairwise_distances : The distances that the test is based on.
    sknetpop.plotting.plot_map : Draw the observations in a plane, coloured by group.

    References
    ----------
    Anderson, "A new method for non-parametric multivariate analysis of variance".

    Anderson, "Distance-based tests for homogeneity of multivariate dispersions".

    Studer, Ritschard, Gabadinho and Müller, "Discrepancy analysis of state sequences".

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
    power = check_real(power, "power", low=0, high=10, strict=True)
    dissimilarities = read_matrix(X, distance) ** power
    n = len(dissimilarities)

    def read(values: Any, name: str) -> pd.Series:
        return read_column(values, name, X, n, distance.get("metric") == "precomputed")

    stratum_codes, _ = pd.factorize(read(np.zeros(n) if strata is None else strata, "strata"))
    if groups is not None:
        group_codes, names = pd.factorize(read(groups, "groups"), sort=False)
        design = np.eye(len(names))[group_codes]
        spreads = pd.Series(_group_spreads(dissimilarities, design), names, name="spread")
    else:
        design = _read_numbers(read(covariate, "covariate"))[:, None]
        group_codes, _ = pd.factorize(design[:, 0])
        spreads = None
    anova = DistanceAnova(dissimilarities, design, stratum_codes)

    # A covariate with two values makes two groups, whose spreads can be compared.
    has_groups = groups is not None or group_codes.max() == 1
    spread_test = None
    if has_groups and can_test_spread(group_codes, stratum_codes):
        spread_test = EqualSpreadTest(anova.gram, group_codes, stratum_codes)
    return _run_tests(anova, spread_test, spreads, n_permutations, make_generator(random_state))


def _run_tests(
    anova: DistanceAnova,
    spread_test: EqualSpreadTest | None,
    spreads: pd.Series | None,
    n_permutations: int,
    generator: np.random.Generator,
) -> GroupTestResult:
    """Run the main test and the test of spread, on the same permutations."""
    share_batches = []
    spread_batches = []
    for orders, contrasts in anova.permutations(n_permutations, generator):
        share_batches.append(anova.explained(contrasts))
        if spread_test is not None:
            spread_batches.append(spread_test.permuted(orders, contrasts))
    share = anova.explained(anova.contrasts[None])[0]
    null_shares = np.concatenate(share_batches)

    spread_share = np.nan if spread_test is None else spread_test.observed(anova.contrasts)
    spread_statistic = np.nan
    spread_pvalue = np.nan
    if not np.isnan(spread_share):
        spread_statistic = float(anova.f_ratio(spread_share))
        # The test of spread rejects only if both of its null distributions do.
        nulls = np.hstack(spread_batches)
        spread_pvalue = max(permutation_pvalue(spread_share, null) for null in nulls)
    return GroupTestResult(
        statistic=float(anova.f_ratio(share)),
        pvalue=permutation_pvalue(share, null_shares),
        explained=float(share),
        spread_statistic=spread_statistic,
        spread_pvalue=spread_pvalue,
        spreads=spreads,
        null_distribution=anova.f_ratio(null_shares),
    )


def _group_spreads(dissimilarities: FloatArray, indicators: FloatArray) -> FloatArray:
    """Return each group's mean variation about its centre.

    That is half of the mean dissimilarity over all ordered pairs of its members.
    """
    sums_within = (indicators * (dissimilarities @ indicators)).sum(axis=0)
    return sums_within / indicators.sum(axis=0) ** 2 / 2


def _read_numbers(column: pd.Series) -> FloatArray:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all():
        raise ValueError("covariate must hold finite numbers. For labels, use groups.")
    return numbers
