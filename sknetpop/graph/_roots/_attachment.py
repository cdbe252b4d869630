"""Estimate alpha from the degrees, by the approximate EM of Crane and Xu's section S3.1."""

import numpy as np
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from sknetpop._core.typing import FloatArray, IntArray

#: Attachment is nearly uniform here, and the likelihood flat.
MAX_ALPHA = 100.0


def estimate_alpha(degrees: IntArray, n_roots: int) -> float:
    """Split each degree into a tree's part, with its limiting law, and a binomial noise part."""
    degrees = degrees[degrees > 0]
    n = len(degrees)
    if n < 4 or degrees.max() < 2:
        return MAX_ALPHA
    n_tree = n - min(n_roots, n)
    density = np.clip((degrees.sum() / 2 - n_tree) / (n * (n - 1) / 2 - n_tree), 1e-12, 1 - 1e-12)
    values, counts = np.unique(degrees, return_counts=True)
    starts, groups = values.cumsum() - values, np.repeat(np.arange(len(values)), values)
    in_tree = np.arange(len(groups)) - starts[groups] + 1
    noise = stats.binom.logpmf(values[groups] - in_tree, n - in_tree, density)

    def expected_tails(alpha: float) -> FloatArray:
        """Return how many nodes have a degree in the tree above 1, 2, ..., scaled to n - 2."""
        logs = noise + gammaln(in_tree + alpha) - gammaln(in_tree + 3 + 2 * alpha)
        weights = np.exp(logs - np.maximum.reduceat(logs, starts)[groups])
        weights *= (counts / np.bincount(groups, weights))[groups]
        tails = np.bincount(in_tree, weights)[::-1].cumsum()[::-1][2:]
        return tails * (n - 2) / max(tails.sum(), 1e-300)

    alpha = 1.0
    for _ in range(200):
        before, alpha = alpha, _maximise(expected_tails(alpha), n)
        if abs(alpha - before) < 1e-3 * (1 + alpha):
            break
    return round(alpha, 3)


def _maximise(tails: FloatArray, n: int) -> float:
    def loss(scaled: float) -> float:
        alpha = np.expm1(scaled)
        shift = 2 / (2 + alpha)
        totals = (n - 2) * np.log(2 + alpha) + gammaln(n - shift) - gammaln(2 - shift)
        return totals - tails @ np.log(np.arange(1, len(tails) + 1) + alpha)

    return float(np.expm1(minimize_scalar(loss, bounds=(0, np.log1p(MAX_ALPHA))).x))
