"""Posterior predictive checks for any model of paths."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from sknetpop._core.parameters import InputTypeError, check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import Observations, Seed
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import check_observations
from sknetpop.distances._api import Geometry, distance_matrix, sample_frechet_mean
from sknetpop.mcmc._api import LEVEL, N_SAMPLES, PredictiveCheck, compare_with_draws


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
        One that can ``sample`` observations of paths. If it has no single mode, the Fréchet mean
        of its draws under the matching/LCS distance takes that place.
    X : sequence of observations, optional
        The training data, or held-out data. The SIS and SIM estimators default to the former.
    n_samples : int, default=500
        The number of observations to simulate.
    level : float, default=0.01
        The chance of flagging data that do come from the model, over all statistics together. On
        training data the true chance is smaller. At least 0.004.
    random_state : int, RandomState or Generator, optional
        The seed.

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
    name = type(model).__name__
    if not hasattr(model, "sample") or getattr(model, "_models_graphs", False):
        raise InputTypeError(f"{name} does not simulate paths, so it has no predictive check.")
    check_is_fitted(model)
    n_samples = check_integer(n_samples, "n_samples", low=10)
    level = check_real(level, "level", low=0.004, high=1)
    generator = make_generator(random_state)
    observations = None if X is None else check_observations(X)
    if hasattr(model, "_check_against"):
        return model._check_against(observations, n_samples, level, generator)
    if observations is None:
        raise ValueError(f"{name} does not keep its training data. Pass X.")

    vocabulary, geometry = model._vocabulary, Geometry.from_names("matching", "lcs")
    spare = vocabulary.encode(model.sample(min(n_samples, 100), generator))
    centre = spare.take([sample_frechet_mean(spare, geometry)])
    real, fake = (
        (data, distance_matrix(centre, data, geometry)[0])
        for data in map(vocabulary.encode, (observations, model.sample(n_samples, generator)))
    )
    return compare_with_draws(real, fake, level, generator)
