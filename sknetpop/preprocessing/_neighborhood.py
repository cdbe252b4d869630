"""Select the observations that lie closest together."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.encoding import Encoded, Vocabulary
from sknetpop._core.notices import counted, warn
from sknetpop._core.parameters import check_flag, check_integer, check_n_jobs
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray, IntArray, Observation, Observations
from sknetpop._core.validation import check_observations, check_training_data
from sknetpop.distances import OptimalMatching
from sknetpop.distances._api import (
    distance_matrix,
    fastest_form,
    read_costs,
    sizes_under,
    steinhaus,
)
from sknetpop.io._api import observation_series
from sknetpop.preprocessing._base import RaggedTransformer

_DISTANCES_AT_ONCE = 1 << 20
Measure = Callable[[Encoded, Encoded], FloatArray]


@stored(
    "neighborhood_selector",
    {
        "center_": checks.gapped_observation,
        "center_index_": checks.integer(),
        "support_": checks.integers(None),
        "radius_": checks.number(0),
    },
)
class NeighborhoodSelector(RaggedTransformer):
    """Keep the tightest neighbourhood of a population, and so leave out its outliers.

    The centre is the observation with the least total distance to its ``n_samples`` nearest
    neighbours, itself among them (Bolt, Lunagómez and Nemeth, supplement S5.1). Ties go to the
    earlier observation. Time grows with the square of the number of observations, and memory
    in proportion to it.

    ``fit_transform`` returns exactly that neighbourhood. ``transform`` returns whatever lies
    within its radius, which on the same data also admits any ties at the edge.

    The neighbourhood varies less than the population, so a model that is fitted to it overstates
    gamma. Its intervals describe the neighbourhood alone.

    Parameters
    ----------
    n_samples : int, default=100
        The size of the neighbourhood. With fewer observations, all are kept, with a warning.
    metric : {"matching", "edit", "dtw", "emd"}, default="matching"
        The distance between observations. See :doc:`/distances`.
    path_metric : {"lcs", "lsp", "levenshtein"} or OptimalMatching, default="lcs"
        The distance between paths.
    penalty : float, optional
        The cost of leaving a path unpaired. The default is its length.
    normalize : bool, default=True
        Apply the Steinhaus transform. Without it, small observations look close to one another
        even if they share nothing.
    n_jobs : int, optional
        The number of joblib workers.
    training_only : bool, optional
        With True, only ``fit_transform`` selects, and ``transform`` keeps everyone. Use that in
        cross-validation, where dropping hard cases would reward the smallest neighbourhood. With
        False, ``transform`` selects too. The default does so with a warning.

    Attributes
    ----------
    center_ : list of tuples
        The central observation.
    center_index_ : int
        Its position in the data given to ``fit``.
    support_ : ndarray of int
        The positions of the neighbourhood's members, in increasing order.
    radius_ : float
        The distance from the centre to the farthest member.

    See Also
    --------
    CheckinSequencer : Cut a log into observations of paths.
    sknetpop.distances.pairwise_distances : The distances between observations.

    References
    ----------
    Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
    Metrics", supplement S5.1.

    Examples
    --------
    >>> from sknetpop.preprocessing import NeighborhoodSelector
    >>> X = [[("a", "b", "c")], [("x", "y")], [("a", "b")]]
    >>> selector = NeighborhoodSelector(n_samples=2, training_only=False)
    >>> selector.fit_transform(X)
    [[('a', 'b', 'c')], [('a', 'b')]]
    >>> selector.transform([[("b", "c")], [("z",)]])
    [[('b', 'c')]]
    """

    def __init__(
        self,
        n_samples: int = 100,
        *,
        metric: str = "matching",
        path_metric: str | OptimalMatching = "lcs",
        penalty: float | None = None,
        normalize: bool = True,
        n_jobs: int | None = None,
        training_only: bool | None = None,
    ) -> None:
        self.n_samples = n_samples
        self.metric = metric
        self.path_metric = path_metric
        self.penalty = penalty
        self.normalize = normalize
        self.n_jobs = n_jobs
        self.training_only = training_only

    def fit(self, X: Observations, y: Any = None) -> "NeighborhoodSelector":
        """Find the tightest neighbourhood among the observations ``X``. A gap matches nothing."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Observations, y: Any = None) -> Observations:
        """Find the tightest neighbourhood, and return its members in the order of ``X``."""
        size = check_integer(self.n_samples, "n_samples")
        if self.training_only is not None:
            check_flag(self.training_only, "training_only")
        observations = check_training_data(X)
        if size > len(observations):
            size = len(observations)
            warn(
                f"n_samples={self.n_samples}, but X has only {counted(size, 'observation')}, so "
                "all were kept. Lower n_samples to leave out outliers."
            )
        vocabulary = Vocabulary.learn(observations)
        encoded, measure = vocabulary.encode(observations), self._measure(vocabulary, False)
        center = _find_center(encoded, size, measure)
        distances = measure(encoded.take([center]), encoded)[0]
        self.center_, self.center_index_ = observations[center], center
        self.support_ = np.sort(np.argsort(distances, kind="stable")[:size])
        self.radius_ = float(distances[self.support_].max())
        return _take(observations, self.support_, X)

    def transform(self, X: Observations) -> Observations:
        """Keep the observations within ``radius_`` of ``center_``, or all if ``training_only``.

        Parameters
        ----------
        X : sequence of observations
            The candidates. A missing entry matches nothing.

        Returns
        -------
        Series or list
            Those that are near enough: in a Series with their index if ``X`` is one.
        """
        check_is_fitted(self)
        observations = check_observations(X, allow_missing=True)
        if self.training_only:
            return _take(observations, np.arange(len(observations)), X)
        vocabulary = Vocabulary.learn([self.center_, *observations])
        pair = vocabulary.encode([self.center_]), vocabulary.encode(observations)
        inside = np.flatnonzero(self._measure(vocabulary, True)(*pair)[0] <= self.radius_)
        if len(inside) == 0:
            warn(
                f"No observation lies within {self.radius_:.3g} of the fitted centre, so the "
                "result is empty. A larger n_samples widens the radius."
            )
        elif len(inside) < len(observations) and self.training_only is None:
            warn(
                f"NeighborhoodSelector dropped {len(observations) - len(inside):,} of "
                f"{counted(len(observations), 'observation')}, so a score on the rest is too "
                "optimistic. Set training_only=True to keep them, or training_only=False to "
                "confirm."
            )
        return _take(observations, inside, X)

    def _measure(self, vocabulary: Vocabulary, allow_unknown: bool) -> Measure:
        choice = self.metric, self.path_metric, self.penalty
        distance = fastest_form(read_costs(*choice, vocabulary.labels, allow_unknown))
        normalize, n_jobs = check_flag(self.normalize, "normalize"), check_n_jobs(self.n_jobs)

        def measure(rows: Encoded, columns: Encoded) -> FloatArray:
            found = distance_matrix(rows, columns, distance, n_jobs)
            sizes = sizes_under(distance, rows)[:, None], sizes_under(distance, columns)
            return steinhaus(found, *sizes) if normalize else found

        return measure


def _find_center(encoded: Encoded, size: int, measure: Measure) -> int:
    totals = np.empty(len(encoded))
    n_rows = max(1, _DISTANCES_AT_ONCE // len(encoded))
    for start in range(0, len(encoded), n_rows):
        block = slice(start, start + n_rows)
        nearest = np.partition(measure(encoded.take(block), encoded), size - 1)
        # Summing in sorted order gives equal totals to equal sets of distances.
        totals[block] = np.sort(nearest[:, :size]).sum(axis=1)
    return int(totals.argmin())


def _take(observations: list[Observation], positions: IntArray, X: Observations) -> Observations:
    chosen = [observations[k] for k in positions]
    if not isinstance(X, pd.Series):
        return chosen
    return observation_series(chosen).set_axis(X.index[positions]).rename(X.name)
