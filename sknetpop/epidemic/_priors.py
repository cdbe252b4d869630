"""The priors that NumPyro lacks."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sknetpop._core.parameters import check_flag, check_integer, check_real
from sknetpop._core.storage import stored_setting
from sknetpop.epidemic import _stored_priors  # noqa: F401  It lets files hold NumPyro's priors.
from sknetpop.epidemic._extra import load


def _check_positive(prior: Any, *names: str) -> None:
    for name in names or [field.name for field in fields(prior)]:
        check_real(getattr(prior, name), name, low=0, strict=True)


def shifted_gamma(shape: float, scale: float = 1.0, shift: float = 0.0) -> Any:
    """Return the distribution of ``shift`` minus a gamma variable, for mostly negative effects.

    Parameters
    ----------
    shape, scale : float
        The parameters of the gamma variable.
    shift : float, default=0.0
        The largest possible effect.

    Returns
    -------
    NumPyro distribution
        The prior.
    """
    laws = load("numpyro.distributions")
    shape = check_real(shape, "shape", low=0, strict=True)
    rate = 1 / check_real(scale, "scale", low=0, strict=True)
    flip = laws.transforms.AffineTransform(
        check_real(shift, "shift"), -1.0, laws.constraints.positive
    )
    return laws.TransformedDistribution(laws.Gamma(shape, rate), flip)


@stored_setting("horseshoe")
@dataclass(frozen=True)
class Horseshoe:
    """The regularised horseshoe of Piironen and Vehtari, for coefficients of which few matter.

    Parameters
    ----------
    global_scale : float, default=0.01
        The scale of the half-Cauchy factor that all coefficients share.
    df : float, default=1.0
        The degrees of freedom of each coefficient's own half-t factor.
    slab_scale : float, default=2.5
        The scale of the t distribution that large coefficients follow.
    slab_df : float, default=4.0
        The degrees of freedom of that t distribution.
    plus : bool, default=False
        Give each coefficient a second factor, as in the horseshoe+.

    See Also
    --------
    Regression : Takes this prior as ``coefficient_prior``.
    Lasso : Laplace priors with a shared scale.
    ProductNormal : A prior that is a product of normal variables.

    References
    ----------
    Piironen and Vehtari, "Sparsity information and regularization in the horseshoe and other
    shrinkage priors", Electronic Journal of Statistics, 2017.
    """

    global_scale: float = 0.01
    df: float = 1.0
    slab_scale: float = 2.5
    slab_df: float = 4.0
    plus: bool = False

    def __post_init__(self) -> None:
        _check_positive(self, "global_scale", "df", "slab_scale", "slab_df")
        check_flag(self.plus, "plus")


@stored_setting("lasso")
@dataclass(frozen=True)
class Lasso:
    """Laplace priors for coefficients, whose shared scale is ``scale`` times a chi-square variable.

    Parameters
    ----------
    scale : float, default=0.5
        The fixed part of the scale.
    df : float, default=1.0
        The degrees of freedom of the chi-square variable.

    See Also
    --------
    Regression : Takes this prior as ``coefficient_prior``.
    Horseshoe : A prior for coefficients of which few matter.
    ProductNormal : A prior that is a product of normal variables.
    """

    scale: float = 0.5
    df: float = 1.0

    def __post_init__(self) -> None:
        _check_positive(self)


@stored_setting("product_normal")
@dataclass(frozen=True)
class ProductNormal:
    """A prior under which each coefficient is ``scale`` times a product of standard normals.

    Parameters
    ----------
    scale : float, default=0.5
        The standard deviation.
    n_factors : int, default=2
        The number of normal factors. A larger number puts more weight near 0.

    See Also
    --------
    Regression : Takes this prior as ``coefficient_prior``.
    Horseshoe : A prior for coefficients of which few matter.
    Lasso : Laplace priors with a shared scale.
    """

    scale: float = 0.5
    n_factors: int = 2

    def __post_init__(self) -> None:
        _check_positive(self, "scale")
        check_integer(self.n_factors, "n_factors", low=2, high=20)


@stored_setting("covariance_prior")
@dataclass(frozen=True)
class CovariancePrior:
    """The prior for the spread of effects between the levels of a factor.

    The variances of p correlated effects sum to ``p * size**2``, where the size has a gamma
    distribution. Each independent effect has a size of its own, which is its standard deviation.

    Parameters
    ----------
    shape : float or sequence of floats, default=1.0
        The shape of the gamma prior for the size, or one for each independent effect of a term.
    scale : float or sequence of floats, default=0.5
        The scale of the gamma prior for the size, or one for each independent effect of a term.
    concentration : float, default=1.0
        The parameter of the Dirichlet prior for the shares of the variances.
    regularization : float, default=1.0
        The parameter of the LKJ prior for the correlations. Larger values favour weak correlations.

    See Also
    --------
    Regression : Takes this prior as ``covariance_prior``.
    """

    shape: Any = 1.0
    scale: Any = 0.5
    concentration: float = 1.0
    regularization: float = 1.0

    def __post_init__(self) -> None:
        _check_positive(self, "concentration", "regularization")
        for name in ("shape", "scale"):
            given = getattr(self, name)
            values = [check_real(x, name, low=0, strict=True) for x in np.ravel(given).tolist()]
            object.__setattr__(self, name, tuple(values) if np.ndim(given) else values[0])


SHRINKAGE = (Horseshoe, Lasso, ProductNormal)
