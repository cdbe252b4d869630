"""Predictive checks: compare observations with draws from any fitted model of paths.

``sknetpop.diagnostics`` gives the public names. The code lies in this layer because ``summary()``
runs it, and estimators may not import from the layers above them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import PathEstimator, model_tags
from sknetpop._core.encoding import Encoded
from sknetpop._core.parameters import InputTypeError, check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import FloatArray, IntArray, Observation, Observations, Seed
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import check_observations
from sknetpop.distances._api import Geometry, distance_matrix, sample_frechet_mean
from sknetpop.mcmc._check_statistics import (
    FREQUENCIES,
    STATISTICS,
    observation_features,
    permutation_p_values,
    sample_statistics,
)

#: The default number of simulated observations.
N_SAMPLES = 500
_MIN_SAMPLES = 10
# The default chance of a false alarm, and the least that the permutation tests can resolve.
_LEVEL = 0.01
_MIN_LEVEL = 0.004
# The expected range of each statistic comes from this many resamples of the simulated observations.
_N_REPLICATES = 1000
# A check on fewer observations than this has too little power to show that a model fits.
_MIN_OBSERVATIONS = 10
# Beyond this many vertices, the rarest share one column, which bounds the table of visits.
_MAX_VERTICES = 200
# A model that has no centre of its own gets the Fréchet mean of this many draws.
_DRAWS_FOR_CENTRE = 100
# The verdict names at most this many statistics.
_MAX_NAMED = 3
# This is added to the width of an expected range, which is 0 for a statistic that never varies.
_TINY_WIDTH = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """The result of :func:`predictive_check`.

    Attributes
    ----------
    table : DataFrame
        A row for each statistic: its ``observed`` value, the ``expected`` one and a 95% range
        (``low``, ``high``) for simulated samples of that size, a ``p_value``, and ``flagged``.
    replicates : DataFrame
        The statistics of those simulated samples.
    n_observations : int
        The number of observations that were checked.

    See Also
    --------
    predictive_check : Run the check.
    sknetpop.plotting.plot_predictive_check : Draw its result.
    """

    table: pd.DataFrame
    replicates: pd.DataFrame
    n_observations: int

    @property
    def passed(self) -> bool:
        """Whether no statistic is flagged."""
        return not self.table["flagged"].any()

    @property
    def verdict(self) -> str:
        """The outcome in a sentence, which names the worst failures."""
        if self.passed and self.n_observations < _MIN_OBSERVATIONS:
            return (
                f"No check fails, but a sample of {self.n_observations} is too small to show that "
                "the model fits."
            )
        if self.passed:
            return "The model fits: data simulated from it resemble these data in every check."
        failed = self.table[self.table["flagged"]]
        worst = []
        for name in discrepancies(failed).nlargest(_MAX_NAMED).index:
            if name == FREQUENCIES:  # Its value is a distance, which would tell a reader little.
                worst.append(name)
            else:
                row = failed.loc[name]
                worst.append(f"{name} ({row.observed:.3g} against {row.expected:.3g})")
        return (
            f"The model does not fit: these data differ from its simulated data in {len(failed)} "
            f"of {len(self.table)} checks, most of all in {', '.join(worst)}."
        )

    def __repr__(self) -> str:
        return f"{self.table.round(4).to_string()}\n{self.verdict}"

    def _repr_html_(self) -> str:
        return f"<p>{self.verdict}</p>{self.table.round(4).to_html()}"


def discrepancies(table: pd.DataFrame) -> pd.Series:
    """Return how far each statistic is from its expected value, in widths of its expected range."""
    return (table.observed - table.expected).abs() / (table.high - table.low + _TINY_WIDTH)


def predictive_check(
    model: Any,
    X: Observations = None,
    *,
    n_samples: int = N_SAMPLES,
    level: float = _LEVEL,
    random_state: Seed = None,
) -> PredictiveCheck:
    """Test whether observations simulated from a fitted model resemble the real ones.

    It compares the distance to the mode, the number and length of paths, the share of an
    observation's paths that repeat another, the chance that two of its entries are equal, and the
    total variation between vertex frequencies. Each gets a permutation test.

    Parameters
    ----------
    model : fitted estimator or pipeline
        A model that can ``sample`` observations of paths. If it has no single mode, the Fréchet
        mean of its draws under the matching/LCS distance takes that place.
    X : sequence of observations, optional
        The training data, or held-out data. The SIS and SIM estimators use their training data by
        default.
    n_samples : int, default=500
        The number of observations to simulate.
    level : float, default=0.01
        The chance of flagging data that do come from the model, over all statistics together. On
        training data the true chance is smaller. The level must be at least 0.004.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    PredictiveCheck
        The ``table`` of statistics, ``passed``, and the ``verdict`` in a sentence.

    See Also
    --------
    sknetpop.plotting.plot_predictive_check : Draw the result.
    sknetpop.model_selection.compare : Compare models by their held-out predictions.

    Examples
    --------
    >>> from sknetpop import MarkovBaseline
    >>> from sknetpop.diagnostics import predictive_check
    >>> X = [[("home", "work")] * 5, [("home", "gym")] * 5] * 20
    >>> check = predictive_check(MarkovBaseline().fit(X), X, random_state=0)
    >>> check.passed, bool(check.table.loc["repeated paths", "flagged"])
    (False, True)
    """
    model, X = unwrap(model, X)
    if not _simulates_paths(model):
        raise InputTypeError(
            f"{type(model).__name__} does not simulate paths, so it has no predictive check."
        )
    check_is_fitted(model)
    n_samples = check_integer(n_samples, "n_samples", low=_MIN_SAMPLES)
    level = check_real(level, "level", low=_MIN_LEVEL, high=1)
    observations = None if X is None else check_observations(X)
    generator = make_generator(random_state)
    return run_check(model, observations, generator, n_samples=n_samples, level=level)


def _simulates_paths(model: Any) -> bool:
    if not isinstance(model, PathEstimator):
        return False
    tags = model_tags(model)
    return tags.can_sample and tags.sample_space != "graphs"


def run_check(
    model: Any,
    observations: list[Observation] | None,
    generator: np.random.Generator,
    *,
    n_samples: int = N_SAMPLES,
    level: float = _LEVEL,
    draws: list[Observation] | None = None,
) -> PredictiveCheck:
    """Do the work of ``predictive_check``, on arguments that are known to be valid.

    ``observations`` defaults to the training data, and ``draws`` to ``n_samples`` new draws.
    """
    if not observations:
        observations = model._training_observations()
    if observations is None:
        raise ValueError(f"{type(model).__name__} does not keep its training data. Pass X.")
    distances_to_centre = _distance_function(model, min(n_samples, _DRAWS_FOR_CENTRE), generator)
    if not draws:
        draws = model.sample(n_samples, generator)

    observed = model._vocabulary.encode(observations)
    simulated = model._vocabulary.encode(draws)
    column_of_vertex = _vertex_columns(observed, simulated)
    return _compare_features(
        observation_features(observed, distances_to_centre(observations), column_of_vertex),
        observation_features(simulated, distances_to_centre(draws), column_of_vertex),
        level,
        generator,
    )


def _distance_function(
    model: Any, n_draws: int, generator: np.random.Generator
) -> Callable[[list[Observation]], FloatArray]:
    """Return a function that measures the distances of observations to the model's centre."""
    encode = model._vocabulary.encode
    own_centre = model._centre()
    if own_centre is None:
        geometry = Geometry.from_names("matching", "lcs")
        draws = encode(model.sample(n_draws, generator))
        centre = draws.take([sample_frechet_mean(draws, geometry)])
    elif own_centre.metrics is None:  # The distance is the user's own.
        return model._distances_to_centre
    else:
        geometry = Geometry.from_names(*own_centre.metrics)
        centre = encode([own_centre.observation])
    return lambda observations: distance_matrix(centre, encode(observations), geometry)[0]


def _vertex_columns(observed: Encoded, simulated: Encoded) -> IntArray:
    """Give each vertex its rank by frequency, with one last column for all the rare ones."""
    visits = np.bincount(np.concatenate([observed.entries, simulated.entries]))
    ranks = np.argsort(np.argsort(-visits, kind="stable"))
    return np.minimum(ranks, _MAX_VERTICES)


def _compare_features(
    observed: FloatArray, simulated: FloatArray, level: float, generator: np.random.Generator
) -> PredictiveCheck:
    observed_sum = observed.sum(axis=0, keepdims=True)
    simulated_sum = simulated.sum(axis=0, keepdims=True)
    # A replicate is a bootstrap sample of the simulated observations, as large as the real sample.
    equal_chances = np.ones(len(simulated)) / len(simulated)
    resamples = generator.multinomial(len(observed), equal_chances, size=_N_REPLICATES)
    replicates = pd.DataFrame(
        sample_statistics(resamples @ simulated, simulated_sum), columns=list(STATISTICS)
    )
    table = pd.DataFrame(
        {
            "observed": sample_statistics(observed_sum, simulated_sum)[0],
            "expected": replicates.mean(),
            "low": replicates.quantile(0.025),
            "high": replicates.quantile(0.975),
            "p_value": permutation_p_values(observed, simulated, generator),
        }
    )
    # Bonferroni's correction holds the level over all statistics together.
    table["flagged"] = table.p_value <= level / len(table)
    return PredictiveCheck(table, replicates, len(observed))
