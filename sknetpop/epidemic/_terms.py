"""The parts from which a user describes a model."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from sknetpop._core.storage import stored_setting


@stored_setting("regression")
@dataclass(frozen=True, eq=False)
class Regression:
    """A formula for R or for an ascertainment rate, with its link and its priors.

    A prior is any continuous NumPyro distribution. :doc:`/epidemics` lists the terms of a formula.

    Parameters
    ----------
    formula : str, default="1"
        The right-hand side, such as ``"1 + lockdown + (1 | country) + rw(week)"``.
    link : {"log", "identity", "logit", "probit", "cauchit", "cloglog"}, optional
        The default is "log" for R and "logit" for an ascertainment rate.
    maximum : float, optional
        The upper limit under the last four links. The default is 6 for R and 1 for a rate.
    intercept_prior : distribution, optional
        The default is Normal(0, 0.5) for R and Normal(0, 0.2) for a rate.
    coefficient_prior : distribution, dict, Horseshoe, Lasso or ProductNormal, optional
        A dict gives a prior by the name of the coefficient. The default is Normal(0, 0.5) for R and
        Normal(0, 0.2) for a rate.
    covariance_prior : CovariancePrior, optional
        The prior for the spread of the group effects.
    walk_prior : distribution or dict, optional
        The prior for the standard deviation of a walk's steps, or a dict of them by the walk's
        term. The default is HalfNormal(0.2).
    center : bool, default=False
        Subtract each covariate's mean, so that the intercept describes an average day.
    autoscale : bool, default=False
        Let the coefficients' prior refer to one standard deviation of a covariate, or to its range
        if it has two values. The results stay in the covariate's own unit.

    See Also
    --------
    RenewalModel : Takes a regression for R as ``reproduction``.
    Observed : Takes a regression for its ``ascertainment``.

    References
    ----------
    Scott, "MCMC Methods: Graph Samplers, Invariance Tests and Epidemic Models", PhD thesis,
    Imperial College London, 2023, chapters 5 and 6.
    """

    formula: str = "1"
    _: KW_ONLY
    link: str | None = None
    maximum: float | None = None
    intercept_prior: Any = None
    coefficient_prior: Any = None
    covariance_prior: Any = None
    walk_prior: Any = None
    center: bool = False
    autoscale: bool = False


@stored_setting("observed_series")
@dataclass(frozen=True, eq=False)
class Observed:
    """A column of data that follows from earlier infections, such as cases or deaths.

    Parameters
    ----------
    column : str
        The name of the column. Missing values are skipped.
    delay : dict or Series, optional
        The weight of the infections at each lag in days. It need not sum to 1. By default an
        infection is counted on its own day.
    ascertainment : float, str or Regression, default=1.0
        The share of infections that are counted: a known number, or a formula for it.
    family : {"negative_binomial", "poisson", "quasi_poisson", "normal", "log_normal"}, \
default="negative_binomial"
        With the mean m and the dispersion d, the first three have the variances ``m + m**2 / d``,
        ``m`` and ``(1 + d) * m``. For the last two, d is the standard deviation of the value or of
        its logarithm.
    dispersion_prior : distribution, optional
        The default is Normal(10, 5), truncated at 0, and HalfNormal(1) for "log_normal".
    period : int or "since_last", optional
        The number of days that each value sums, up to and including its date. With "since_last",
        it sums the days since the value before it, or since the group's first row. The default is
        1, with a warning if the values look like totals.

    See Also
    --------
    RenewalModel : Takes one or more series as ``observed``.
    discretize_delay : Turn a continuous distribution into a ``delay``.

    References
    ----------
    Scott, "MCMC Methods: Graph Samplers, Invariance Tests and Epidemic Models", PhD thesis,
    Imperial College London, 2023, chapters 5 and 6.
    """

    column: str
    delay: Any = None
    _: KW_ONLY
    ascertainment: Any = 1.0
    family: str = "negative_binomial"
    dispersion_prior: Any = None
    period: int | str | None = None
