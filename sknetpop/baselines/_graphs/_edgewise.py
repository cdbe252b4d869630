"""The exact posterior of a graph model whose distance adds up absolute differences of edges.

Given gamma, the pairs of vertices are independent. So the mode is summed out pair by pair, and
gamma is integrated on a grid. Pairs that have the same data and prior form a class.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logsumexp

from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray, IntArray

_MAX_TERMS = 20_000_000
_DEPTH = 25
_N_NODES = 32
_FEW_PAIRS = 100_000


@stored(
    "edgewise_posterior",
    {
        "n_graphs": checks.number(1e-300, 1e30),
        "binary": checks.FLAG,
        "offsets": checks.offsets("classes", "terms", np.signedinteger),
        "lows": checks.integers("classes", below=2**32),
        "class_of": checks.integers("pairs", below="classes"),
        "distances": checks.floats("terms", low=0, high=1e30),
        "log_priors": checks.floats("terms", low=-1e30, high=0),
    },
    checks.holds(
        lambda x, _: not x.binary or ((np.diff(x.offsets) == 2).all() and not x.lows.any()),
        "give a binary edge two states",
    ),
)
@dataclass(frozen=True, eq=False)
class EdgewisePosterior:
    """Class ``c`` has the candidate multiplicities from ``lows[c]`` up, from ``offsets[c]`` on."""

    #: The total weight of the graphs.
    n_graphs: float
    binary: bool
    class_of: IntArray
    offsets: IntArray
    lows: IntArray
    #: For each candidate: its total distance to the data, and its log prior.
    distances: FloatArray
    log_priors: FloatArray

    @classmethod
    def from_data(
        cls,
        rows: Any,
        weights: FloatArray,
        prior_mode: IntArray,
        prior_precision: float,
        binary: bool,
    ) -> "EdgewisePosterior":
        n, columns = float(weights.sum()), rows.tocsc()
        ids: dict[tuple[Any, ...], int] = {(0, (), ()): 0}
        class_of = np.zeros(rows.shape[1], dtype=np.int32)
        for j in np.flatnonzero(np.diff(columns.indptr) + prior_mode):
            cells = slice(columns.indptr[j], columns.indptr[j + 1])
            values, which = np.unique(columns.data[cells], return_inverse=True)
            totals = np.bincount(which, weights[columns.indices[cells]])
            class_of[j] = ids.setdefault(
                (prior_mode[j], tuple(values.tolist()), tuple(totals.tolist())), len(ids)
            )
        # Past the largest count, each candidate is less likely by exp(-n * gamma - precision).
        # The mean count is at least about 1 / gamma, which bounds how slowly that can be.
        least_gamma = 0.2 / (1 + (weights @ rows).sum() / n / rows.shape[1])
        tail = int(_DEPTH / (n * least_gamma + prior_precision)) + 2
        largest = [max([centre, *values]) for centre, values, _ in ids]
        # Below the least count it is the same, though Z can shrink by half.
        reach = tail * (1 + n / _DEPTH)
        lows = [
            0
            if binary or sum(shares) < n * (1 - 1e-12)
            else int(max(0, min([centre, *values]) - reach))
            for centre, values, shares in ids
        ]
        sizes = [
            2 if binary else count + tail - low for count, low in zip(largest, lows, strict=True)
        ]
        if sum(sizes) > _MAX_TERMS:
            raise ValueError(
                f"Edge counts of up to {max(largest):,} make the posterior a sum of "
                f"{sum(sizes):,} terms, over the limit of {_MAX_TERMS:,}. Scale the counts down."
            )
        distances, log_priors = [], []
        for (centre, values, shares), low, size in zip(ids, lows, sizes, strict=True):
            seen = np.array(values, dtype=int) - low
            counts = np.bincount(seen, shares, size).astype(float)
            counts[0] += n - sum(shares)
            slopes = 2 * counts.cumsum()[:-1] - n
            distances.append(np.maximum(np.dot(seen, shares) + np.append(0.0, slopes.cumsum()), 0))
            log_priors.append(-prior_precision * np.abs(np.arange(size) + low - centre))
        offsets = np.cumsum([0, *sizes])
        return cls(
            n,
            binary,
            class_of,
            offsets,
            np.array(lows),
            *map(np.concatenate, (distances, log_priors)),
        )

    @cached_property
    def _classes(self) -> IntArray:
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @cached_property
    def _candidates(self) -> IntArray:
        return np.arange(self.offsets[-1]) + (self.lows - self.offsets[:-1])[self._classes]

    @cached_property
    def _distinct_candidates(self) -> tuple[IntArray, IntArray]:
        return np.unique(self._candidates, return_inverse=True)

    @cached_property
    def _pairs_with_data(self) -> IntArray:
        return np.flatnonzero(self.class_of)

    def _log_partitions(self, gamma: float) -> Any:
        """Sum exp(-gamma * |k - m|) over the counts k, for each candidate m."""
        if self.binary:
            return np.log1p(np.exp(-gamma))
        modes, which = self._distinct_candidates
        below = np.log1p(-np.exp(-gamma) * np.expm1(-gamma * modes))
        return (below - np.log(-np.expm1(-gamma)))[which]

    def _log_sums(self, terms: FloatArray) -> FloatArray:
        tops = np.maximum.reduceat(terms, self.offsets[:-1])
        return tops + np.log(
            np.add.reduceat(np.exp(terms - tops[self._classes]), self.offsets[:-1])
        )

    def _terms(self, gamma: float) -> FloatArray:
        log_z = self._log_partitions(gamma)
        return self.log_priors - gamma * self.distances - self.n_graphs * log_z

    def _log_proba(self, gamma: float) -> FloatArray:
        terms = self._terms(gamma)
        return terms - self._log_sums(terms)[self._classes]

    def gamma_quantiles(
        self, log_prior: Callable[[FloatArray], FloatArray], low: float, high: float
    ) -> FloatArray:
        """Return 4,097 evenly spaced quantiles. The prior and its ends are in log gamma."""
        if low == high:
            return np.full(2, np.exp(low))
        sizes = np.bincount(self.class_of, minlength=len(self.offsets) - 1)

        def log_likelihood(points: FloatArray) -> FloatArray:
            return np.array([sizes @ self._log_sums(self._terms(g)) for g in np.exp(points)])

        nodes = np.linspace(low, high, 65)
        values = log_likelihood(nodes)
        for _ in range(40):
            density = values + log_prior(nodes)
            # A peak can hide between two nodes of equal height, so neighbours count too.
            rises = np.pad(np.abs(np.diff(density)), 1)
            steepness = np.max([rises[:-2], rises[1:-1], rises[2:]], axis=0)
            reach = np.maximum(density[:-1], density[1:]) + np.minimum(rises[:-2], rises[2:])
            split = np.flatnonzero((reach > density.max() - _DEPTH / 2) & (steepness > 0.4))
            if not len(split) or len(nodes) > 2000:
                break
            middles = (nodes[split] + nodes[split + 1]) / 2
            nodes = np.insert(nodes, split + 1, middles)
            values = np.insert(values, split + 1, log_likelihood(middles))
        fine = np.interp(np.arange(32 * len(nodes) - 31) / 32, np.arange(len(nodes)), nodes)
        density = PchipInterpolator(nodes, values.round(12))(fine) + log_prior(fine)
        heights = np.exp(density - density.max())
        cdf = np.append(0, np.cumsum(np.diff(fine) * (heights[:-1] + heights[1:])))
        return np.exp(np.interp(np.linspace(1e-6, 1 - 1e-6, 4097), cdf / cdf[-1], fine))

    def marginals(self, quantiles: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the posterior median and mean of each pair's multiplicity in the mode."""
        proba = sum(weight * np.exp(self._log_proba(gamma)) for gamma, weight in _nodes(quantiles))
        means = np.add.reduceat(proba * self._candidates, self.offsets[:-1])
        # Each class sums to 1. An exact tie goes to the larger count, as in a majority vote.
        below = np.cumsum(proba) - self._classes <= 0.5 + 1e-7
        medians = self.lows + np.add.reduceat(below.astype(np.int64), self.offsets[:-1])
        return medians[self.class_of], means[self.class_of]

    def draw_mode(self, gamma: float, generator: np.random.Generator) -> IntArray:
        cumulative = np.cumsum(np.exp(self._log_proba(gamma)))
        size, pairs = len(self.class_of), self._pairs_with_data
        if size <= _FEW_PAIRS:
            pairs, levels = np.arange(size), generator.random(size)
        else:
            # Of the pairs that nobody has, only those that are drawn as edges are visited.
            none = min(cumulative[0], 1)
            others = generator.choice(size, generator.binomial(size, 1 - none), replace=False)
            others = others[self.class_of[others] == 0]
            levels = np.append(
                generator.random(len(pairs)), generator.uniform(none, 1, len(others))
            )
            pairs = np.append(pairs, others)
        classes, mode = self.class_of[pairs], np.zeros(size, dtype=np.int64)
        found = np.searchsorted(cumulative, classes + levels)
        mode[pairs] = self._candidates[
            np.clip(found, self.offsets[classes], self.offsets[classes + 1] - 1)
        ]
        return mode

    def draw_graph(self, gamma: float, generator: np.random.Generator) -> IntArray:
        """Draw a mode given gamma, and then a graph from the model around it."""
        mode, odds = self.draw_mode(gamma, generator), np.exp(-gamma)
        if self.binary:
            return mode ^ (generator.random(len(mode)) < odds / (1 + odds))
        # The counts below the mode have the mass ``lower``, on a scale where the rest have 1.
        lower = -odds * np.expm1(-gamma * mode)
        is_lower = generator.random(len(mode)) * (1 + lower) < lower
        steps = generator.geometric(-np.expm1(-gamma), len(mode)) - 1
        return np.where(is_lower, mode - 1 - steps % np.maximum(mode, 1), mode + steps)

    def log_predictive(self, rows: Any, quantiles: FloatArray) -> FloatArray:
        """Return the log posterior predictive probability of each graph."""
        owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        classes, scores = self.class_of[rows.indices], []
        counts, which = np.unique(np.append(0, rows.data), return_inverse=True)
        sizes = np.bincount(self.class_of, minlength=len(self.lows))
        for gamma, weight in _nodes(quantiles):
            base = self._log_proba(gamma) - self._log_partitions(gamma)
            table = np.array(
                [self._log_sums(base - gamma * abs(self._candidates - k)) for k in counts]
            )
            changes = table[which[1:], classes] - table[0, classes]
            total = table[0] @ sizes + np.bincount(owners, changes, rows.shape[0])
            scores.append(total + np.log(weight))
        return logsumexp(scores, axis=0)


def at_levels(quantiles: FloatArray, levels: Any) -> FloatArray:
    return np.interp(levels, np.linspace(0, 1, len(quantiles)), quantiles)


def _nodes(quantiles: FloatArray) -> Iterator[tuple[float, float]]:
    """Yield Gauss-Legendre nodes and weights for an average over gamma."""
    points, weights = np.polynomial.legendre.leggauss(_N_NODES if np.ptp(quantiles) else 1)
    return zip(at_levels(quantiles, (points + 1) / 2), weights / 2, strict=True)
