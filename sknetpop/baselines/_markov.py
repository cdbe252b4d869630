"""A smoothed Markov chain on the vertices, which each observation may adapt to itself."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import PathEstimator
from sknetpop._core.encoding import GAP, VOCABULARY_STATE, Encoded, Vocabulary
from sknetpop._core.flat import Corpus
from sknetpop._core.parameters import check_flag, check_integer, check_real, is_auto
from sknetpop._core.random import make_generator
from sknetpop._core.report import format_path
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, optional, private, record, stored
from sknetpop._core.typing import (
    FloatArray,
    IntArray,
    Observation,
    ObservationLike,
    Observations,
    PathLike,
    Seed,
)
from sknetpop._core.validation import check_observation, check_path, check_training_data
from sknetpop._core.weights import apply_weights
from sknetpop.baselines._filling import gap_proba, hidden_blocks, hidden_proba
from sknetpop.baselines._steps import MarkovLaw, StepSolver
from sknetpop.baselines._transitions import transition_table
from sknetpop.baselines._tuning import SearchSpace, choose_settings
from sknetpop.baselines._windows import MAX_ORDER, Windows, look_back
from sknetpop.distributions._api import SizeLaw
from sknetpop.io._api import label_text

_DEFAULT_SMOOTHING = 0.5
# The command prints this many of the commonest transitions.
_N_PRINTED = 10


def _n_tails(sizes: checks.Sizes) -> int:
    return sizes["vertices"] + 2


def _n_heads(sizes: checks.Sizes) -> int:
    return sizes["vertices"] + 1


_STATE = {
    **VOCABULARY_STATE,
    "order_": checks.integer(0, MAX_ORDER),
    "smoothing_": checks.number(1e-12, 1e12),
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
    checks.holds(lambda x, _: (x.order_ > 1) == hasattr(x, "_windows"), "count its contexts"),
)
class MarkovBaseline(PathEstimator):
    """Paths as a Markov chain on the vertices, which each observation may adapt to itself.

    A missing entry is predicted from the entries on both sides. The number of paths and their
    lengths have smoothed empirical distributions. In training data, a step to or from a gap is not
    counted. ``MarkovBaseline(order="auto", adapt=True)`` is the strongest form, and the one to
    compare other models with.

    Parameters
    ----------
    order : int or "auto", default=1
        The number of earlier entries on which each entry depends, from 0 to 20. Each context is
        smoothed towards the next shorter one, with a weight of ``smoothing`` times the number of
        vertices. "auto" chooses the order and the smoothing by cross-validation.
    adapt : bool, default=False
        Give each observation a chain of its own, with the population's as a Dirichlet prior. The
        rest of an observation then informs its missing entries.
    prior_weight : float, optional
        With ``adapt``, the weight of the population's chain, as a number of steps from each
        context. By default it is chosen by cross-validation.
    smoothing : float or "auto", default=0.5
        The count added for each vertex, so that every step is possible. "auto" chooses it by
        cross-validation. So does ``order="auto"``, unless you set another value than the default.
    vertices : sequence of labels, or int, optional
        All labels that an entry can take. The default is those in the training data.

    Attributes
    ----------
    order_ : int
        The order that was used.
    smoothing_ : float
        The smoothing that was used.
    prior_weight_ : float
        The weight that was used. It is infinite without ``adapt``.
    vertices_ : ndarray
        The labels, in the order of the columns of ``predict_proba``.

    See Also
    --------
    sknetpop.calibration.CalibratedPredictor : Pools another model's predictions with this chain.
    sknetpop.cluster.PathTopicModel : Adds shared routines to an adaptive chain.
    sknetpop.impute.CheckinImputer : Fills the gaps of a log, with the help of the times.

    Examples
    --------
    >>> from sknetpop import MarkovBaseline
    >>> X = [[("home", "work")] * 5] * 6 + [[("home", "gym")] * 5] * 2
    >>> gapped = [[("home", "gym"), ("home", None)]]
    >>> MarkovBaseline().fit(X).predict(gapped)
    [[('home', 'gym'), ('home', 'work')]]
    >>> MarkovBaseline(adapt=True).fit(X).predict(gapped)
    [[('home', 'gym'), ('home', 'gym')]]

    Here each trip returns to where it began, which takes two entries of memory.

    >>> trips = [[(start, "hub", start)] for start in ["north", "south"] * 20]
    >>> model = MarkovBaseline(order="auto").fit(trips)
    >>> model.order_
    2
    >>> model.predict_next(["south", "hub"]).idxmax()
    'south'
    """

    def __init__(
        self,
        order: int | str = 1,
        adapt: bool = False,
        *,
        prior_weight: float | None = None,
        smoothing: float | str = _DEFAULT_SMOOTHING,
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
        """Count the steps.

        Parameters
        ----------
        X : sequence of observations
            Each is a sequence of paths. None, NaN or ``pd.NA`` marks a missing entry.
            A step to or from a gap is not counted.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (len(X),), optional
            How many times each observation counts. Whole numbers act as repeats, and 0 leaves an
            observation out. The weights are not rescaled, so give survey weights a mean of 1.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, weights, _ = apply_weights(X, sample_weight)
        observations = check_training_data(X)
        vocabulary = Vocabulary.for_data(observations, self.vertices, X)
        data = vocabulary.encode(observations)
        size = len(vocabulary)
        settings = choose_settings(data, weights, self._search_space(size, data.path_lengths.max()))

        self.order_ = settings.order
        self.smoothing_ = settings.smoothing
        self.prior_weight_ = settings.prior_weight
        self._seen, self._shares, self._base = _tables(
            data, weights, size, min(self.order_, 1), self.smoothing_
        )
        self.__dict__.pop("_windows", None)
        if self.order_ > 1:
            self._windows = Windows.count(data, weights, size, self.order_, self.smoothing_)
        self._n_paths = SizeLaw.learn(data.path_counts, weights)
        self._lengths = SizeLaw.learn(data.path_lengths, np.repeat(weights, data.path_counts))
        self._set_vocabulary(vocabulary)
        return self

    def _search_space(self, n_vertices: int, longest_path: int) -> SearchSpace:
        for name, value in [("order", self.order), ("smoothing", self.smoothing)]:
            if isinstance(value, str) and not is_auto(value):
                raise ValueError(f"{name} must be a number or 'auto', got {value!r}.")
        # No entry has more than ``longest_path - 1`` before it.
        orders = list(range(min(longest_path, MAX_ORDER + 1)))
        if not is_auto(self.order):
            orders = [check_integer(self.order, "order", low=0, high=MAX_ORDER)]

        smoothing = None
        if not is_auto(self.smoothing):
            smoothing = check_real(self.smoothing, "smoothing", low=1e-12, high=1e12)
        if is_auto(self.order) and smoothing == _DEFAULT_SMOOTHING:
            smoothing = None

        prior_weight = None
        if self.prior_weight is not None:
            prior_weight = check_real(self.prior_weight, "prior_weight", low=1e-12)
        if not check_flag(self.adapt, "adapt"):
            prior_weight = np.inf
        return SearchSpace(n_vertices, orders, smoothing, prior_weight)

    def _law(self, prior_weight: float) -> MarkovLaw:
        return MarkovLaw(self._seen, self._shares, self._base, prior_weight, self.order_)

    def _solver(self, prior_weight: float) -> Any:
        if self.order_ > 1:
            return self._windows.chain(prior_weight)
        return StepSolver(self._law(prior_weight), Meter())

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        data = self._vocabulary.encode(observations)
        if self.order_ > 1:
            return self._windows.hidden_proba(data, self.prior_weight_)
        return hidden_proba([self._law(self.prior_weight_)], data)

    def _hidden_blocks(self, observations: list[Observation]) -> Iterator[FloatArray]:
        if self.order_ > 1:
            return super()._hidden_blocks(observations)
        return hidden_blocks(
            [self._law(self.prior_weight_)],
            self._vocabulary.encode(observations),
            self._rows_at_once,
        )

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        if self.order_ > 1:
            return self._windows.gap_proba(
                self._vocabulary.encode(observations), self.prior_weight_
            )
        if self.prior_weight_ < np.inf:
            return gap_proba([self._law(self.prior_weight_)], self._vocabulary.encode(observations))
        # Without adaptation, the runs of gaps are independent given the known entries.
        size = len(self._vocabulary)
        rows = []
        for path in (path for x in observations for path in self._vocabulary.code(x)):
            padded = (size + 1, *path, GAP)
            position = 1
            for is_gap, run in groupby(path, GAP.__eq__):
                length = len(list(run))
                if is_gap:
                    rows += self._fill_run(padded[position - 1], length, padded[position + length])
                position += length
        return np.reshape(rows, (-1, size))

    def _fill_run(self, before: int, length: int, after: int) -> list[FloatArray]:
        """Run the forward-backward recursion over consecutive gaps. A path's end is a gap."""
        size = len(self._vocabulary)
        forward = np.zeros(size + 2)
        forward[before] = 1
        rows = []
        for _ in range(length):
            if self.order_ == 0:  # Every entry is drawn as the first of a path is.
                forward = np.append(np.zeros(size + 1), 1)
            rows.append((forward @ self._seen + (forward @ self._shares) * self._base)[:size])
            forward = np.append(rows[-1], [0, 0])
        if self.order_ > 0:
            backward = np.zeros(size + 1)
            backward[slice(size) if after == GAP else after] = 1
            for row in reversed(rows):
                backward = (self._seen @ backward + self._shares * (self._base @ backward))[:size]
                row *= backward
                backward = np.append(backward / backward.max(), 0)
        return [row / row.sum() for row in rows]

    def predict_next(self, path: PathLike, history: ObservationLike | None = None) -> pd.Series:
        """Give the probability of each vertex as the next entry of an unfinished path.

        The path is taken to go on. The chain does not predict where a path ends.

        Parameters
        ----------
        path : sequence of labels
            The entries so far, which may have gaps. An empty path asks for the first entry.
        history : sequence of paths, optional
            The other paths of the same observation. They matter only with ``adapt=True``.

        Returns
        -------
        Series
            The probabilities, indexed by vertex, with the likeliest first.
        """
        entries = check_path(path, "path", allow_missing=True, allow_empty=True)
        earlier = []
        if history is not None:
            earlier = check_observation(history, "history", allow_missing=True, allow_empty=True)
        proba = self.predict_proba([[*earlier, (*entries, None)]])[-1]
        vertices = pd.Index(self.vertices_, name="next", tupleize_cols=False)
        next_entry = pd.Series(proba, index=vertices, name="probability")
        return next_entry.sort_values(ascending=False, kind="stable")

    def transition_table(self) -> pd.DataFrame:
        """List the transitions of the population's chain that occur in the training data.

        Returns
        -------
        DataFrame
            A row for each context and next vertex, with the commonest contexts first. ``context``
            is a tuple of the ``order_`` entries before ``next``. It is shorter where the path began
            more recently, and ``at_start`` is then True. ``count`` is the weighted number of times
            that the transition occurs. ``probability`` is smoothed, so a context's rows sum to a
            little under 1 if some vertex never follows it.

        Examples
        --------
        >>> from sknetpop import MarkovBaseline
        >>> X = [[("home", "work")]] * 6 + [[("home", "gym")]] * 2
        >>> MarkovBaseline().fit(X).transition_table().round(2)
           context  at_start  next  count  probability
        0  (home,)     False  work    6.0         0.69
        1  (home,)     False   gym    2.0         0.23
        2       ()      True  home    8.0         0.92
        """
        check_is_fitted(self)
        solver = self._solver(np.inf)
        windows, counts = self._counted_windows()
        return transition_table(
            windows, counts, self._vocabulary, lambda data: solver.log_weights(Corpus(data))
        )

    def _parameter_table(self) -> pd.DataFrame:
        table = self.transition_table()
        return table.assign(
            context=[" -> ".join(map(label_text, context)) for context in table["context"]],
            next=list(map(label_text, table["next"])),
            probability=table["probability"].round(6),
        )

    def _findings(self) -> list[str]:
        commonest = self.transition_table().nlargest(_N_PRINTED, "count")
        lines = [
            f"The order is {self.order_}, and the smoothing {self.smoothing_:.3g}.",
            "",
            "The commonest transitions, with the probability of each last step:",
        ]
        for context, at_start, label, _, probability in commonest.itertuples(index=False):
            start = "(start) -> " if at_start else ""
            lines.append(f"  {probability:4.0%} {start}{format_path((*context, label))}")
        return lines

    def _counted_windows(self) -> tuple[IntArray, FloatArray]:
        """Return each entry with its context, as ``look_back`` gives them, and their counts."""
        if self.order_ > 1:
            return self._windows.windows, self._windows.counts
        # This undoes the division by each context's smoothed total in ``_tables``.
        steps = self._seen.tocoo()
        totals = len(self._vocabulary) * self.smoothing_ / self._shares[steps.row]
        windows = np.column_stack([steps.col, steps.row])[:, : self.order_ + 1]
        return windows, (steps.data * totals).round(6)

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
            self._solver(self.prior_weight_).log_weights(Corpus(data))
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
        draws = self._solver(self.prior_weight_).draw(Corpus(blanks), Stream(generator))
        return [self._vocabulary.decode(draw) for draw in draws]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.ignores_order = True
        tags.model_tags.finds = "table"
        return tags


def _tables(
    data: Encoded, weights: FloatArray, size: int, order: int, smoothing: float
) -> tuple[Any, ...]:
    """Return the first three arguments of ``MarkovLaw``.

    A row and a column stand for unknown labels, and the last row for the start of a path.
    """
    is_known = data.entries != GAP
    heads, tails = look_back(data, 1, size)[is_known].T
    weights = np.repeat(weights, data.sizes)[is_known]
    if order == 0:
        # Every entry counts as the start of a path, and is smoothed towards the uniform law.
        tails = np.full_like(tails, size + 1)
        base = np.full(size + 1, smoothing / (size * smoothing))
    else:
        visits = np.bincount(heads, weights, size + 1)
        base = (visits + smoothing) / (weights.sum() + size * smoothing)
    steps = tails != GAP
    counts = sparse.csr_array((weights[steps], (tails[steps], heads[steps])), (size + 2, size + 1))
    totals = counts.sum(axis=1) + size * smoothing
    seen = sparse.csr_array(counts.multiply(1 / totals[:, None])).sorted_indices()
    return seen, size * smoothing / totals, base
