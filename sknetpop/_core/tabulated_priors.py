"""Tabulate SciPy's newer distribution objects, so that they can serve as priors for gamma.

They lack the methods of a frozen distribution such as ``scipy.stats.gamma(2)``, and a file cannot
name them. A table of their density and their distribution function has neither problem.
"""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import FloatArray

# A density that underflows has the log -inf, between which no value could be interpolated.
_LEAST_LOG_DENSITY = -1e15


@runtime_checkable
class DistributionObject(Protocol):
    """Recognise objects such as ``scipy.stats.Normal()``, which share no public base class."""

    def icdf(self, p: Any) -> Any: ...

    def iccdf(self, p: Any) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class TabulatedLaw:
    """A distribution with the methods of a frozen SciPy one, which interpolate in a table."""

    points: FloatArray
    log_densities: FloatArray
    #: The distribution function at each point.
    levels: FloatArray

    def __post_init__(self) -> None:
        shapes = {np.shape(x) for x in (self.points, self.log_densities, self.levels)}
        if shapes != {(len(self.points),)} or not (np.diff(self.points) > 0).all():
            raise ValueError(
                "A tabulated distribution needs increasing points, with two values for each."
            )

    def __repr__(self) -> str:
        return f"<a tabulated distribution with the median {self.ppf(0.5):.4g}>"

    def support(self) -> tuple[float, float]:
        return self.points[0], self.points[-1]

    def logpdf(self, x: Any) -> Any:
        return np.interp(x, self.points, self.log_densities, left=-np.inf, right=-np.inf)

    def cdf(self, x: Any) -> Any:
        return np.interp(x, self.points, self.levels)

    def ppf(self, p: Any) -> Any:
        return np.interp(p, self.levels, self.points)

    def isf(self, p: Any) -> Any:
        return self.ppf(1 - p)


def as_frozen(law: Any) -> Any:
    """Return a distribution object as a ``TabulatedLaw``, and anything else as it is."""
    if not isinstance(law, DistributionObject):
        return law
    source: Any = law  # It has more methods than the protocol lists.
    low, high = source.support()
    if np.ndim(low) or not low < high:
        raise InputTypeError(
            "gamma_prior must be one distribution, with a valid number for each parameter."
        )
    with np.errstate(all="ignore"):
        points = _table_points(law)
        points = points[(low <= points) & (points <= high) & np.isfinite(points)]
        log_densities = np.maximum(source.logpdf(points), _LEAST_LOG_DENSITY)
    is_finite = np.isfinite(log_densities)
    points = points[is_finite]
    # Rounding must not let the distribution function fall, since ``ppf`` inverts it.
    levels = np.maximum.accumulate(source.cdf(points))
    return TabulatedLaw(points, log_densities[is_finite], levels)


def _table_points(law: DistributionObject) -> FloatArray:
    """Cover the values that gamma usually takes, the bulk of the law, and both of its tails."""
    usual_gammas = np.geomspace(1e-6, 1e3, 4097)
    bulk = law.icdf(np.linspace(0, 1, 1025))
    tail_areas = np.geomspace(1e-12, 1e-3, 128)
    lower_tail = law.icdf(tail_areas)
    upper_tail = law.iccdf(tail_areas)
    return np.unique(np.concatenate([usual_gammas, lower_tail, bulk, upper_tail]))
