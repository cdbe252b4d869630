"""The log normalising constant of one mode, with its error."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distributions import _kernels
from sknetpop.distributions._family import SphericalFamily

# In the meter's units: up to half a minute.
_MAX_WORK = 1e10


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
        How it was computed.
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
    curve = _kernels.LogPartition(family.make_space(), Stream(generator), mode, _MAX_WORK)
    curve.refine(gamma, tol)
    value, error, step = curve.value(gamma), curve.error(gamma), 1e-5
    if error > tol:
        warnings.warn(
            f"The standard error of log Z is {error:.2g}, above tol={tol:g}, at the limit on "
            "effort. The mode is large for this gamma. Raise tol to get an answer sooner.",
            ConvergenceWarning,
            stacklevel=3,
        )
    below = max(gamma - step, gamma / 2)
    slope = (curve.value(gamma + step) - curve.value(below)) / (gamma + step - below or 1)
    return LogPartition(value, max(error, 1e-8 * (1 + abs(value))), max(0.0, -slope), curve.method)


def log_partitions(
    family: SphericalFamily, modes: list[Coded], indices: IntArray, gammas: FloatArray
) -> FloatArray:
    """Compute log Z at each draw ``(modes[indices[t]], gammas[t])``, to about 0.01 on average."""
    space, stream = family.make_space(), Stream(np.random.default_rng(0))
    values = np.empty(gammas.shape)
    for k, mode in enumerate(modes):
        chosen = indices == k
        curve = _kernels.LogPartition(space, stream, mode, _MAX_WORK * chosen.mean())
        distinct, inverse = np.unique(gammas[chosen], return_inverse=True)
        for gamma in np.quantile(distinct, [0.5, 0.25, 0.75, 0, 1]):
            curve.refine(gamma, 0.01 / np.sqrt(chosen.mean()))
        values[chosen] = np.array([curve.value(gamma) for gamma in distinct])[inverse]
    return values
