"""Compute the log normalising constant at one mode and gamma, or at each draw of a posterior."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distributions._family import SphericalFamily
from sknetpop.distributions._normaliser._curve import LogPartitionCurve

# The budget of one call, in the units of ``Meter``. It takes up to half a minute.
_MAX_WORK = 1e10
# The step in gamma of the finite difference that gives the mean distance.
_GAMMA_STEP = 1e-5
# A bound on the rounding error of an exact sum, relative to 1 + |log Z|.
_ROUNDING_ERROR = 1e-8
# The standard error to aim for in the average of log Z over a posterior's draws.
_POSTERIOR_TOLERANCE = 0.01
# The quantiles of a mode's gammas at which log Z is refined. The middle goes first, in case the
# budget runs out.
_REFINED_QUANTILES = (0.5, 0.25, 0.75, 0, 1)


@dataclass(frozen=True)
class LogPartition:
    """The log of a normalising constant, as :meth:`SIS.log_partition` returns it.

    Attributes
    ----------
    value : float
        The estimate.
    stderr : float
        Its standard error. For an exact sum it is a bound on the rounding error.
    mean_distance : float
        The expected distance to the mode, which is minus the derivative of ``value`` in gamma.
    method : {"exact", "importance", "annealing"}
        How it was computed: by an exact recursion, by importance sampling, or by annealed
        importance sampling.

    See Also
    --------
    SIS.log_partition : Compute it for a distribution over sequences of paths.
    SIM.log_partition : Compute it for a distribution over multisets of paths.
    """

    value: float
    stderr: float
    mean_distance: float
    method: str

    def __float__(self) -> float:
        return self.value


def log_partition(
    family: SphericalFamily, mode: Coded, gamma: float, tol: float, generator: np.random.Generator
) -> LogPartition:
    """Compute log Z to a standard error of ``tol``, or warn that the budget did not allow it."""
    curve = LogPartitionCurve(family.make_space(), Stream(generator), mode, max_work=_MAX_WORK)
    curve.refine(gamma, tol)
    value = curve.value(gamma)
    error = curve.error(gamma)
    if error > tol:
        warnings.warn(
            f"The standard error of log Z is {error:.2g}, above tol={tol:g}, at the limit on "
            "effort. The mode is large for this gamma. Raise tol to get an answer sooner.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return LogPartition(
        value=value,
        stderr=max(error, _ROUNDING_ERROR * (1 + abs(value))),
        mean_distance=_mean_distance(curve, gamma),
        method=curve.method,
    )


def _mean_distance(curve: LogPartitionCurve, gamma: float) -> float:
    """Return the expected distance to the mode, which is minus the slope of log Z."""
    above = gamma + _GAMMA_STEP
    below = max(gamma - _GAMMA_STEP, gamma / 2)
    if above == below:
        # The step is lost in rounding. At so large a gamma, all the mass is on the mode.
        return 0.0
    slope = (curve.value(above) - curve.value(below)) / (above - below)
    return max(0.0, -slope)


def log_partitions(
    family: SphericalFamily, modes: list[Coded], indices: IntArray, gammas: FloatArray
) -> FloatArray:
    """Compute log Z at each draw ``(modes[indices[t]], gammas[t])``, to about 0.01 on average."""
    space = family.make_space()
    # A fixed seed makes the result a function of the draws.
    stream = Stream(np.random.default_rng(0))
    values = np.empty(gammas.shape)
    for k, mode in enumerate(modes):
        has_mode = indices == k
        # A rare mode gets less of the budget, and its error matters less to the average.
        share = has_mode.mean()
        curve = LogPartitionCurve(space, stream, mode, max_work=_MAX_WORK * share)
        distinct, inverse = np.unique(gammas[has_mode], return_inverse=True)
        for gamma in np.quantile(distinct, _REFINED_QUANTILES):
            curve.refine(gamma, tol=_POSTERIOR_TOLERANCE / np.sqrt(share))
        values[has_mode] = np.array([curve.value(gamma) for gamma in distinct])[inverse]
    return values
