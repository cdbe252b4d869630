"""MarkovBaseline."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import minimize_scalar
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import PathEstimator
from sknetpop._core.encoding import GAP, VOCABULARY_STATE, Encoded, Vocabulary
from sknetpop._core.flat import Corpus
from sknetpop._core.missing import true_proba
from sknetpop._core.parameters import check_flag, check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, optional, private, record, stored
from sknetpop._core.typing import FloatArray, Observation, Observations, Seed
from sknetpop._core.validation import check_observations
from sknetpop._core.weights import apply_weights, fit_doc
from sknetpop.baselines._filling import gap_proba, hidden_blocks, hidden_proba, thin_out
from sknetpop.baselines._steps import MarkovLaw, StepSolver
from sknetpop.baselines._windows import MAX_ORDER, Windows, look_back
from sknetpop.distributions._api import SizeLaw


def _n_tails(sizes: checks.Sizes) -> int:
    return sizes["vertices"] + 2


def _n_heads(sizes: checks.Sizes) -> int:
    return sizes["vertices"] + 1


_STATE = {
    **VOCABULARY_STATE,
    "order": private(checks.integer(0, MAX_ORDER)),
    "windows": optional(private(record(Windows))),
    "seen": private(checks.sparse_matrix(_n_tails, _n_heads, checks.probabilities(None))),
    "shares": private(checks.floats(_n_tails, low=1e-100, high=checks.ONE)),
    "base": private(checks.floats(_n_heads, low=1e-100, high=checks.ONE)),
    "n_paths": private(record(SizeLaw)),
    "lengths": private(record(SizeLaw)),
    "prior_weight_": checks.number(1e-12, infinite=True),
}


@stored(
    "markov",
    _STATE,
    checks.holds(lambda x, _: (x._order > 1) == hasattr(x, "_windows"), "count its contexts"),
)
class MarkovBaseline(PathEstimator):
    """Paths as a Markov chain on the vertices, which each observation may adapt to itself.

    A missing entry is predicted from both of its neighbours. The number of paths and their
    lengths have smoothed empirical distributions. In training data, a step to or from a gap is not
    counted.

    Parameters
    ----------
    order : int, default=1
        The number of earlier entries on which each entry depends, from 0 to 20. Each context is
        smoothed towards the next shorter one, with a weight of ``smoothing`` times the number of
        vertices.
    adapt : bool, default=False
        Give each observation a chain of its own, with the population's as a Dirichlet prior. The
        rest of an observation then informs its missing entries.
    prior_weight : float, optional
        With ``adapt``, the weight of the population's chain, as a number of steps from each vertex.
        The default is the value that predicts hidden entries best in two-fold cross-validation.
    smoothing : float, default=0.5
        The count added for each vertex, so that every step is possible.
    vertices : sequence of labels, or int, optional
        All labels that an entry can take. The default is those in the training data.

    Attributes
    ----------
    prior_weight_ : float
        The weight that was used. It is infinite without ``adapt``.
    vertices_ : ndarray
        The labels, in the order of the columns of ``predict_proba``.

    Examples
    --------
    >>> from sknetpop import MarkovBaseline
    >>> X = [[("home", "work")] * 5] * 6 + [[("home", "gym")] * 5] * 2
    >>> gapped = [[("home", "gym"), ("home", None)]]
    >>> MarkovBaseline().fit(X).predict(gapped)
    [[('home', 'gym'), ('home', 'work')]]
    >>> MarkovBaseline(adapt=True).fit(X).predict(gapped)
    [[('home', 'gym'), ('home', 'gym')]]
    """

    def __init__(
        self,
        order: int = 1,
        adapt: bool = False,
        *,
        prior_weight: float | None = None,
        smoothing: float = 0.5,
        vertices: Any = None,
    ) -> None:
        self.order = order
        self.adapt = adapt
        self.prior_weight = prior_weight
        self.smoothing = smoothing
        self.vertices = vertices

    def fit(
        self, X: Observations, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> "MarkovBaseline":
        order = check_integer(self.order, "order", low=0, high=MAX_ORDER)
        smoothing = check_real(self.smoothing, "smoothing", low=1e-12, high=1e12)
        weight = self.prior_weight
        if weight is not None:
            weight = check_real(weight, "prior_weight", low=1e-12)
        adapt = check_flag(self.adapt, "adapt")
        X, weights, _ = apply_weights(X, sample_weight)
        observations = check_observations(X, allow_missing=True)
        vocabulary = Vocabulary.for_data(observations, self.vertices, X)
        data, size = vocabulary.encode(observations), len(vocabulary)
        if (data.entries == GAP).all():
            raise ValueError("Every entry of X is missing, so there is nothing to learn from.")

        self._order = order
        self._seen, self._shares, self._base = _tables(
            data, weights, size, min(order, 1), smoothing
        )
        self.__dict__.pop("_windows", None)
        if order > 1:
            self._windows = Windows.count(data, weights, size, order, smoothing)
        self._n_paths = SizeLaw.learn(data.path_counts, weights)
        self._lengths = SizeLaw.learn(data.path_lengths, np.repeat(weights, data.path_counts))
        if adapt and weight is None:
            weight = _best_weight(data, weights, size, order, smoothing)
        self.prior_weight_ = weight if adapt and weight else np.inf
        self._set_vocabulary(vocabulary)
        return self

    fit.__doc__ = fit_doc("Count the steps.", gaps=True)

    def _law(self) -> MarkovLaw:
        return MarkovLaw(self._seen, self._shares, self._base, self.prior_weight_, self._order)

    def _solver(self) -> Any:
        if self._order > 1:
            return self._windows.chain(self.prior_weight_)
        return StepSolver(self._law(), Meter())

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        data = self._vocabulary.encode(observations)
        if self._order > 1:
            return self._windows.proba(data, self.prior_weight_, every_entry=True)
        return hidden_proba([self._law()], data)

    def _hidden_blocks(self, observations: list[Observation]) -> Iterator[FloatArray]:
        if self._order > 1:
            return super()._hidden_blocks(observations)
        return hidden_blocks(
            [self._law()], self._vocabulary.encode(observations), self._rows_at_once
        )

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        if self._order > 1:
            return self._windows.proba(
                self._vocabulary.encode(observations), self.prior_weight_, every_entry=False
            )
        if self.prior_weight_ < np.inf:
            return gap_proba([self._law()], self._vocabulary.encode(observations))
        size, rows = len(self._vocabulary), []
        for path in (path for x in observations for path in self._vocabulary.code(x)):
            padded, position = (size + 1, *path, GAP), 1
            for is_gap, run in groupby(path, GAP.__eq__):
                length = len(list(run))
                if is_gap:
                    rows += self._fill_run(padded[position - 1], length, padded[position + length])
                position += length
        return np.reshape(rows, (-1, size))

    def _fill_run(self, before: int, length: int, after: int) -> list[FloatArray]:
        """Run the forward-backward recursion over consecutive gaps. A path's end is a gap."""
        size = len(self._vocabulary)
        ahead, behind = np.zeros(size + 2), np.zeros(size + 1)
        ahead[before] = behind[slice(size) if after == GAP else after] = 1
        rows = []
        for _ in range(length):
            if not self._order:
                ahead = np.append(np.zeros(size + 1), 1)
            rows.append((ahead @ self._seen + (ahead @ self._shares) * self._base)[:size])
            ahead = np.append(rows[-1], [0, 0])
        for row in reversed(rows if self._order else []):
            behind = (self._seen @ behind + self._shares * (self._base @ behind))[:size]
            row *= behind
            behind = np.append(behind / behind.max(), 0)
        return [row / row.sum() for row in rows]

    def score_samples(self, X: Observations) -> FloatArray:
        """Compute the log probability of each observation, as a sequence of paths.

        Parameters
        ----------
        X : sequence of observations
            Complete observations. A new label is scored as a vertex that was never visited.

        Returns
        -------
        ndarray of shape (len(X),)
            The log probabilities.
        """
        observations = self._check_paths(X)
        data = self._vocabulary.encode(observations)
        lengths = self._lengths.logpmf(data.path_lengths)
        return (
            self._solver().log_weights(Corpus(data))
            + np.add.reduceat(lengths, data.observation_offsets[:-1])
            + self._n_paths.logpmf(data.path_counts)
        )

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> list[Observation]:
        """Draw ``n_samples`` independent observations, with the seed ``random_state``."""
        check_is_fitted(self)
        generator = make_generator(random_state)
        counts = self._n_paths.draw(check_integer(n_samples, "n_samples"), generator)
        paths = [(GAP,) * length for length in self._lengths.draw(counts.sum(), generator)]
        blanks = Encoded.from_coded([paths[a:b] for a, b in pairwise([0, *counts.cumsum()])])
        draws = self._solver().draw(Corpus(blanks), Stream(generator))
        return [self._vocabulary.decode(draw) for draw in draws]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.ignores_order = tags.input_tags.allow_nan = True
        return tags


def _tables(
    data: Encoded, weights: FloatArray, size: int, order: int, smoothing: float
) -> tuple[Any, ...]:
    """Return the first three arguments of ``MarkovLaw``.

    A row and a column stand for unknown labels, and the last row for the start of a path.
    """
    is_known = data.entries != GAP
    (heads, tails), weights = (
        look_back(data, 1, size)[is_known].T,
        np.repeat(weights, data.sizes)[is_known],
    )
    base = (order * np.bincount(heads, weights, size + 1) + smoothing) / (
        order * weights.sum() + size * smoothing
    )
    tails = tails if order else np.full_like(tails, size + 1)
    steps = tails != GAP
    counts = sparse.csr_array((weights[steps], (tails[steps], heads[steps])), (size + 2, size + 1))
    totals = counts.sum(axis=1) + size * smoothing
    seen = sparse.csr_array(counts.multiply(1 / totals[:, None])).sorted_indices()
    return seen, size * smoothing / totals, base


def _best_weight(
    data: Encoded, weights: FloatArray, size: int, order: int, smoothing: float
) -> float:
    """Find the weight that best predicts hidden entries of each half from the other half."""
    halves = [slice(k % len(data), None, 2) for k in (0, 1)]
    count: Any = Windows.count if order > 1 else _tables
    folds = []
    for train, test in (halves, halves[::-1]):
        complete = [[p for p in x if GAP not in p] for x in data.take(test).to_coded()]
        few = thin_out(
            Encoded.from_coded([x for x in complete if x]),
            weights[test][list(map(bool, complete))],
            size,
        )
        if any(complete):
            folds.append((count(data.take(train), weights[train], size, order, smoothing), *few))
    if not folds:
        raise ValueError("Every path has a gap, so prior_weight cannot be tuned. Set it, say to 5.")

    def loss(log_weight: float) -> float:
        total, weight = 0.0, np.exp(log_weight)
        for tables, test, entry_weights in folds:
            if order > 1:
                proba = tables.proba(test, weight, every_entry=True)
            else:
                proba = hidden_proba([MarkovLaw(*tables, weight, order)], test)  # type: ignore[call-arg]
            total -= np.sum(entry_weights * np.log(true_proba(proba, test.entries)))
        return total

    best = minimize_scalar(loss, bounds=np.log([0.05, 1e5]), options={"xatol": 0.01})
    return float(np.exp(best.x))
