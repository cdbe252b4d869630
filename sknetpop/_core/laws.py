"""SciPy's newer distribution objects, as a table that files can hold."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import FloatArray


@runtime_checkable
class DistributionObject(Protocol):
    """Recognise objects such as ``scipy.stats.Normal()``, which share no public base class."""

    def icdf(self, p: Any) -> Any: ...

    def iccdf(self, p: Any) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class TabulatedLaw:
    """A law with the methods of a frozen one, which interpolate between its points."""

    points: FloatArray
    log_densities: FloatArray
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
        return np.interp(x, self.points, self.log_densities, -np.inf, -np.inf)

    def cdf(self, x: Any) -> Any:
        return np.interp(x, self.points, self.levels)

    def ppf(self, p: Any) -> Any:
        return np.interp(p, self.levels, self.points)

    def isf(self, p: Any) -> Any:
        return self.ppf(1 - p)


def as_frozen(law: Any) -> Any:
    """Tabulate a distribution object where gamma can lie, and return anything else as it is."""
    if not isinstance(law, DistributionObject):
        return law
    source: Any = law
    low, high = source.support()
    if np.ndim(low) or not low < high:
        raise InputTypeError(
            "gamma_prior must be one distribution, with a valid number for each parameter."
        )
    tails = np.geomspace(1e-12, 1e-3, 128)
    with np.errstate(all="ignore"):
        quantiles = [law.icdf(tails), law.icdf(np.linspace(0, 1, 1025)), law.iccdf(tails)]
        points = np.unique(np.concatenate([np.geomspace(1e-6, 1e3, 4097), *quantiles]))
        points = points[(low <= points) & (points <= high) & np.isfinite(points)]
        log_densities = np.maximum(source.logpdf(points), -1e15)
    points, log_densities = (x[np.isfinite(log_densities)] for x in (points, log_densities))
    return TabulatedLaw(points, log_densities, np.maximum.accumulate(source.cdf(points)))
