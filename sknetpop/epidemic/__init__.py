"""Renewal-equation regression for epidemics. Fitting needs the extra ``sknetpop[epidemic]``."""

from sknetpop.epidemic._delays import discretize_delay
from sknetpop.epidemic._model import RenewalModel
from sknetpop.epidemic._priors import (
    CovariancePrior,
    Horseshoe,
    Lasso,
    ProductNormal,
    shifted_gamma,
)
from sknetpop.epidemic._scores import interval_coverage, neg_absolute_error, neg_crps
from sknetpop.epidemic._simulation import make_epidemic
from sknetpop.epidemic._terms import Observed, Regression

__all__ = [
    "CovariancePrior",
    "Horseshoe",
    "Lasso",
    "Observed",
    "ProductNormal",
    "Regression",
    "RenewalModel",
    "discretize_delay",
    "interval_coverage",
    "make_epidemic",
    "neg_absolute_error",
    "neg_crps",
    "shifted_gamma",
]
