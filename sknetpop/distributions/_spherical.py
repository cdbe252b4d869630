"""The SIS and SIM distributions, which give an observation the mass exp(-gamma * distance) / Z.

They are the models of Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks
via Distance Metrics". The classes here check their arguments, and leave the computations to the
folders ``_drawing``, ``_normaliser`` and ``_gaps``.
"""

from typing import Any, ClassVar

import numpy as np

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.parameters import check_integer, check_option, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import FloatArray, Observation, ObservationLike, Observations, Seed
from sknetpop._core.validation import check_observations
from sknetpop.distances._api import Metric, PathMetric, make_distance
from sknetpop.distributions._drawing._sampler import BURN_IN, LAG, ObservationSampler
from sknetpop.distributions._family import MAX_GAMMA, MIN_GAMMA, Bounds, SphericalFamily
from sknetpop.distributions._gaps._predictive import SphericalPredictive
from sknetpop.distributions._normaliser._log_partition import LogPartition, log_partition


class _SphericalDistribution:
    """All of SIS and SIM but ``_ordered``, which says whether the order of the paths matters."""

    _ordered: ClassVar[bool]

    def __init__(
        self,
        mode: ObservationLike,
        gamma: float,
        vertices: Any,
        path_metric: PathMetric = "lcs",
        min_path_length: int = 1,
        max_path_length: int = 10,
        max_paths: int = 20,
        *,
        metric: Metric | None = None,
    ) -> None:
        vocabulary = Vocabulary.from_vertices(vertices)
        self._family = SphericalFamily(
            vocabulary=vocabulary,
            bounds=Bounds.checked(min_path_length, max_path_length, max_paths),
            distance=make_distance(self._ordered, path_metric, metric, vocabulary),
        )
        self._mode = self._family.code_member(mode, "mode")
        self._gamma = check_real(gamma, "gamma", low=0, strict=True)
        # The compiled code gets a gamma in the range that it can handle.
        self._clipped_gamma = min(max(self._gamma, MIN_GAMMA), MAX_GAMMA)
        self._log_partition_by_tol: dict[float, LogPartition] = {}

    @property
    def mode(self) -> Observation:
        """The likeliest observation."""
        return self._family.vocabulary.decode(self._mode)

    @property
    def gamma(self) -> float:
        """The precision."""
        return self._gamma

    @property
    def vertices(self) -> list[Any]:
        """The labels, in the order of the columns of ``predict_proba``."""
        return list(self._family.vocabulary.labels)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} with {len(self._mode)} paths in its mode, "
            f"gamma={self._gamma:g} and {len(self._family.vocabulary)} vertices>"
        )

    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        *,
        algorithm: str = "auto",
        burn_in: int = BURN_IN,
        lag: int = LAG,
    ) -> list[Observation]:
        """Draw observations.

        Parameters
        ----------
        n_samples : int, default=1
            The number of samples to draw.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.
        algorithm : {"auto", "exact", "mcmc"}, default="auto"
            "exact" gives exact, independent draws by rejection, however long that takes. "mcmc"
            runs a Markov chain from the mode, the iMCMC sampler of Bolt, Lunagómez and Nemeth.
            "auto" is "exact", unless a draw takes over about 0.1 s, as it can for a large mode at
            a small gamma. It then warns and uses MCMC.
        burn_in : int, default=50_000
            With "mcmc", the number of steps to discard at the start.
        lag : int, default=500
            With "mcmc", the number of steps from one draw to the next.

        Returns
        -------
        list of observations
            The draws. A multiset comes with its paths sorted in the order of ``vertices``.

        See Also
        --------
        logpmf : The log probability of each draw.
        """
        n_samples = check_integer(n_samples, "n_samples")
        check_option(algorithm, "algorithm", ("auto", "exact", "mcmc"))
        burn_in = check_integer(burn_in, "burn_in", low=0)
        lag = check_integer(lag, "lag")

        gammas = np.full(n_samples, self._clipped_gamma)
        sampler = ObservationSampler(self._family, make_generator(random_state))
        if algorithm == "exact":
            draws = sampler.draw_exactly(self._mode, gammas)
        elif algorithm == "mcmc" or self._family.is_custom:
            draws = sampler.draw_by_mcmc(self._mode, gammas, burn_in=burn_in, lag=lag)
        else:
            draws = sampler.draw(self._mode, gammas)
        return [self._family.decode(draw) for draw in draws]

    def log_partition(self, tol: float = 1e-3, random_state: Seed = None) -> LogPartition:
        """Compute the log of the normalising constant.

        It is summed exactly where that is quick, and estimated otherwise.

        Parameters
        ----------
        tol : float, default=1e-3
            The standard error to aim for. The effort is limited to about half a minute, and a
            ``ConvergenceWarning`` says if that was not enough.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        LogPartition
            The ``value`` and its ``stderr``.

        See Also
        --------
        logpmf : The log probabilities that this constant normalises.
        entropy : The entropy, which follows from the constant and the mean distance.
        """
        self._family.require_built_in("This method")
        tol = check_real(tol, "tol", low=0, strict=True)
        generator = make_generator(random_state)
        return log_partition(self._family, self._mode, self._clipped_gamma, tol, generator)

    def logpmf(self, X: Observations, *, tol: float = 1e-3) -> FloatArray:
        """Compute the log probability of each observation.

        Parameters
        ----------
        X : sequence of observations
            Complete observations.
        tol : float, default=1e-3
            The standard error to aim for in the log of the normalising constant. All calls with
            the same ``tol`` use the same estimate.

        Returns
        -------
        ndarray of shape (len(X),)
            The log probabilities. They are minus infinity for an observation outside the bounds or
            the vertices.

        See Also
        --------
        log_partition : The normalising constant, with its standard error.
        predict_proba : Probabilities for observations with missing entries.
        """
        observations = check_observations(X)
        self._family.vocabulary.warn_if_foreign(observations)
        log_z = self._cached_log_partition(tol).value
        distances = self._family.distances(observations, [self._mode])[:, 0]
        in_space = [self._family.contains(observation) for observation in observations]
        return np.where(in_space, -self._gamma * distances - log_z, -np.inf)

    def entropy(self, *, tol: float = 1e-3) -> float:
        """Compute the entropy, ``log Z + gamma * E[distance]``, which falls as gamma grows.

        Parameters
        ----------
        tol : float, default=1e-3
            The standard error to aim for in the log of the normalising constant. That of the
            entropy is about ``gamma * sd(distance)`` times as large.

        Returns
        -------
        float
            The entropy in nats.

        See Also
        --------
        log_partition : ``log Z`` and the mean distance.
        """
        result = self._cached_log_partition(tol)
        return result.value + self._gamma * result.mean_distance

    def predict_proba(self, X: Observations) -> FloatArray:
        """Give the probability of each vertex at each missing entry.

        Each way to fill an observation's gaps is weighted by the probability of the filled
        observation, with its paths in the given order. A multiset shares its probability equally
        among its distinct orders, which favours a filling that repeats a path. Each row is the
        marginal distribution of one gap.

        Parameters
        ----------
        X : sequence of observations
            None, NaN or ``pd.NA`` marks a missing entry.

        Returns
        -------
        ndarray of shape (n_missing_entries, n_vertices)
            The rows are in reading order, and the columns follow ``vertices``.

        See Also
        --------
        logpmf : The log probability of a complete observation.
        """
        predictive = SphericalPredictive(
            self._family, [self._mode], [np.array([self._clipped_gamma])]
        )
        observations = check_observations(X, allow_missing=True)
        self._family.vocabulary.warn_if_foreign(observations)
        return predictive.gap_proba(observations)

    def _cached_log_partition(self, tol: float) -> LogPartition:
        """Return log Z from a fixed seed, so that all calls with one ``tol`` agree."""
        if tol not in self._log_partition_by_tol:
            self._log_partition_by_tol[tol] = self.log_partition(tol, random_state=0)
        return self._log_partition_by_tol[tol]


class SIS(_SphericalDistribution):
    """The spherical interaction sequence (SIS) distribution.

    An observation is a sequence of paths, whose order matters. Its probability is in
    proportion to ``exp(-gamma * d)``, where ``d`` is its edit distance to the mode.

    See :doc:`/method` for the model and how it is computed.

    Parameters
    ----------
    mode : sequence of paths
        The likeliest observation.
    gamma : float
        The precision. Draws resemble the mode once it is above about ``log(len(vertices)) + 1``.
    vertices : sequence of labels, or int
        All labels that an entry can take. An integer ``V`` stands for ``range(V)``.
    path_metric : {"lcs", "lsp"} or callable, default="lcs"
        The distance between paths. A function gets two tuples of labels, of which the second is
        empty for the cost of leaving a path unpaired. A function has no known normalising
        constant, so only ``predict_proba`` and sampling by MCMC work with it.
    min_path_length : int, default=1
        Minimum path length.
    max_path_length : int, default=10
        Maximum path length.
    max_paths : int, default=20
        Maximum number of paths in an observation.
    metric : callable, optional
        A distance between two whole observations, to replace the edit distance.

    See Also
    --------
    SIM : The distribution over multisets of paths, whose order is ignored.
    sknetpop.SISEstimator : Infer the mode and gamma from observations.
    sknetpop.distances.edit_distance : The distance that this distribution uses.
    Hollywood : Generate a mode for a simulation.

    References
    ----------
    Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
    Metrics", Definition 1.

    Examples
    --------
    >>> from sknetpop.distributions import SIS
    >>> model = SIS([("home", "work"), ("gym",)], 3.0, ["home", "work", "gym"])
    >>> round(model.log_partition().value, 2)
    1.24
    >>> len(model.sample(5, random_state=0))
    5
    >>> model.predict_proba([[("home", None), ("gym",)]]).round(3)
    array([[0.002, 0.995, 0.002]])
    """

    _ordered = True


class SIM(_SphericalDistribution):
    """The spherical interaction multiset (SIM) distribution.

    An observation is a multiset of paths, whose order is ignored. Its probability is in
    proportion to ``exp(-gamma * d)``, where ``d`` is its matching distance to the mode.

    See :doc:`/method` for the model and how it is computed.

    Parameters
    ----------
    mode : sequence of paths
        The likeliest observation.
    gamma : float
        The precision. Draws resemble the mode once it is above about ``log(len(vertices)) + 1``.
    vertices : sequence of labels, or int
        All labels that an entry can take. An integer ``V`` stands for ``range(V)``.
    path_metric : {"lcs", "lsp"} or callable, default="lcs"
        The distance between paths. A function gets two tuples of labels, of which the second is
        empty for the cost of leaving a path unpaired. A function has no known normalising
        constant, so only ``predict_proba`` and sampling by MCMC work with it.
    min_path_length : int, default=1
        Minimum path length.
    max_path_length : int, default=10
        Maximum path length.
    max_paths : int, default=20
        Maximum number of paths in an observation.
    metric : callable, optional
        A distance between two whole observations, to replace the matching distance.

    See Also
    --------
    SIS : The distribution over sequences of paths, whose order matters.
    sknetpop.SIMEstimator : Infer the mode and gamma from observations.
    sknetpop.distances.matching_distance : The distance that this distribution uses.
    Hollywood : Generate a mode for a simulation.

    References
    ----------
    Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
    Metrics", Definition 2.

    Examples
    --------
    >>> from sknetpop.distributions import SIM
    >>> model = SIM([("home", "work"), ("gym",)], 3.0, ["home", "work", "gym"])
    >>> round(model.log_partition().value, 2)
    0.91
    >>> len(model.sample(5, random_state=0))
    5
    >>> model.predict_proba([[("home", None), ("gym",)]]).round(3)
    array([[0.002, 0.995, 0.002]])
    """

    _ordered = False
