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
from sknetpop._core.typing import FloatArray, Observation, Observations, Seed
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import check_observations
from sknetpop.distances._api import Geometry, distance_matrix, sample_frechet_mean
from sknetpop.mcmc._check_statistics import FREQUENCIES, STATISTICS, features, p_values, statistics

N_SAMPLES, LEVEL = 500, 0.01
_N_REPLICATES = 1000
# A check on fewer observations than this has too little power to vouch for a model.
_TOO_FEW = 10
# Rarer vertices are pooled, which bounds the table of visits.
_MAX_VERTICES = 200
# This many draws place the centre of a model that has none of its own.
_DRAWS_FOR_CENTRE = 100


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
        if self.passed and self.n_observations < _TOO_FEW:
            return (
                f"No check fails, but a sample of {self.n_observations} is too small to show that "
                "the model fits."
            )
        if self.passed:
            return "The model fits: data simulated from it resemble these data in every check."
        failed = self.table[self.table["flagged"]]
        gaps = (failed.observed - failed.expected).abs() / (failed.high - failed.low + 1e-12)
        worst = ", ".join(
            name if name == FREQUENCIES else f"{name} ({x.observed:.3g} against {x.expected:.3g})"
            for name, x in failed.loc[gaps.nlargest(3).index].iterrows()
        )
        return (
            f"The model does not fit: these data differ from its simulated data in {len(failed)} "
            f"of {len(self.table)} checks, most of all in {worst}."
        )

    def __repr__(self) -> str:
        return f"{self.table.round(4).to_string()}\n{self.verdict}"

    def _repr_html_(self) -> str:
        return f"<p>{self.verdict}</p>{self.table.round(4).to_html()}"


def predictive_check(
    model: Any,
    X: Observations = None,
    *,
    n_samples: int = N_SAMPLES,
    level: float = LEVEL,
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
    is_of_paths = isinstance(model, PathEstimator) and model_tags(model).sample_space != "graphs"
    if not is_of_paths or not hasattr(model, "sample"):
        raise InputTypeError(
            f"{type(model).__name__} does not simulate paths, so it has no predictive check."
        )
    check_is_fitted(model)
    n_samples = check_integer(n_samples, "n_samples", low=10)
    level = check_real(level, "level", low=0.004, high=1)
    observations = None if X is None else check_observations(X)
    return check_model(model, observations, make_generator(random_state), n_samples, level)


def check_model(
    model: Any,
    observations: list[Observation] | None,
    generator: np.random.Generator,
    n_samples: int = N_SAMPLES,
    level: float = LEVEL,
    draws: list[Observation] | None = None,
) -> PredictiveCheck:
    """Do the work of ``predictive_check``, on arguments that are known to be valid."""
    observations = observations or model._training_observations()
    if observations is None:
        raise ValueError(f"{type(model).__name__} does not keep its training data. Pass X.")
    encode = model._vocabulary.encode
    measure = _distance_to_centre(model, min(n_samples, _DRAWS_FOR_CENTRE), generator)
    draws = draws or model.sample(n_samples, generator)
    real, fake = ((encode(x), measure(x)) for x in (observations, draws))
    return _compare_with_draws(real, fake, level, generator)


def _distance_to_centre(
    model: Any, n_draws: int, generator: np.random.Generator
) -> Callable[[list[Observation]], FloatArray]:
    encode, own = model._vocabulary.encode, model._centre()
    if own is not None and own.metrics is None:
        return model._distances_to_centre
    if own is not None:
        geometry, centre = Geometry.from_names(*own.metrics), encode([own.observation])
    else:
        geometry = Geometry.from_names("matching", "lcs")
        draws = encode(model.sample(n_draws, generator))
        centre = draws.take([sample_frechet_mean(draws, geometry)])
    return lambda observations: distance_matrix(centre, encode(observations), geometry)[0]


def _compare_with_draws(
    observed: tuple[Encoded, FloatArray],
    simulated: tuple[Encoded, FloatArray],
    level: float,
    generator: np.random.Generator,
) -> PredictiveCheck:
    """Each sample comes with its distances to the mode."""
    visits = np.bincount(np.concatenate([observed[0].entries, simulated[0].entries]))
    columns = np.minimum(np.argsort(np.argsort(-visits, kind="stable")), _MAX_VERTICES)
    real, fake = features(*observed, columns), features(*simulated, columns)
    law = fake.sum(axis=0, keepdims=True)
    resamples = generator.multinomial(len(real), np.ones(len(fake)) / len(fake), _N_REPLICATES)
    replicates = pd.DataFrame(statistics(resamples @ fake, law), columns=list(STATISTICS))
    table = pd.DataFrame(
        {
            "observed": statistics(real.sum(axis=0, keepdims=True), law)[0],
            "expected": replicates.mean(),
            "low": replicates.quantile(0.025),
            "high": replicates.quantile(0.975),
            "p_value": p_values(np.vstack([real, fake]), len(real), generator),
        }
    )
    table["flagged"] = table.p_value <= level / len(table)
    return PredictiveCheck(table, replicates, len(real))
