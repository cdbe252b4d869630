"""From a ``Regression`` and a calendar to the arrays of a linear predictor."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpyro import distributions as laws

from sknetpop._core.notices import listing
from sknetpop._core.parameters import InputTypeError, check_flag, check_option, check_real
from sknetpop.epidemic._calendar import Calendar
from sknetpop.epidemic._formulas import Formula
from sknetpop.epidemic._priors import SHRINKAGE, CovariancePrior
from sknetpop.epidemic._process import BOUNDED_LINKS, LINKS, Fixed, Predictor, RandomWalk, Varying
from sknetpop.epidemic._terms import Regression

ParameterNames = dict[str, list[str]]


def read_prior(prior: Any, name: str, default: Any, size: int | None = None) -> Any:
    """Check a prior for one parameter, or for ``size`` of them."""
    if prior is None:
        return default
    if not isinstance(prior, laws.Distribution) or prior.is_discrete:
        raise InputTypeError(f"{name} must be a continuous NumPyro distribution, got {prior!r}.")
    if prior.shape() not in ((), (size,)):
        count = "one parameter" if size is None else f"{size} parameters"
        raise ValueError(f"{name} has the shape {prior.shape()}, but it is for {count}.")
    return prior


def _by_name(priors: Any, argument: str, names: list[str], default: Any) -> list[Any]:
    if not isinstance(priors, Mapping):
        priors = dict.fromkeys(names, priors)
    if unknown := [name for name in priors if name not in names]:
        raise ValueError(
            f"{argument} names {listing(unknown)}, which the formula lacks. It has "
            f"{listing(names) or 'no such term'}."
        )
    return [read_prior(priors.get(name), argument, default) for name in names]


class RegressionReader:
    """``name`` is "R" or that of a series. The first calendar fixes the covariates' scales."""

    def __init__(self, name: str, given: Any, date: str, is_legacy: bool) -> None:
        is_rate, self._known = name != "R", 0.0
        if is_rate and isinstance(given, Real):
            self._known = check_real(given, f"The ascertainment of {name}", low=0, strict=True)
            given = Regression("0", link="identity")
        given = Regression(given) if isinstance(given, str) else given
        if not isinstance(given, Regression):
            raise InputTypeError(f"The model for {name} must be a formula or a Regression.")
        self._name, self._given = name, given
        self.formula = Formula(given.formula, date, is_legacy)
        self.columns = self.formula.columns + [walk.periods.column for walk in self.formula.walks]
        self._usual = laws.Normal(0.0, 0.2 if is_rate else 0.5)
        self._link = check_option(given.link or ("logit" if is_rate else "log"), "link", LINKS)
        self._maximum = 6.0 if self._link in BOUNDED_LINKS and not is_rate else 1.0
        if given.maximum is not None:
            if self._link not in BOUNDED_LINKS:
                raise ValueError(f"maximum needs a bounded link, such as 'logit', for {name}.")
            self._maximum = check_real(given.maximum, "maximum", low=0, strict=True)
        if not isinstance(given.covariance_prior, CovariancePrior | None):
            raise InputTypeError("covariance_prior must be a CovariancePrior.")
        self._means: Any = None
        #: The unit of each covariate, to which the prior refers.
        self.units: Any = None

    def read(self, calendar: Calendar, labels: ParameterNames, is_frozen: bool) -> Predictor:
        """Also add the names of the parameters to ``labels``."""
        given, name = self._given, self._name
        matrix = self.formula.fixed(calendar.table)
        covariates = matrix.drop(columns="Intercept", errors="ignore")
        names, values = covariates.columns.tolist(), covariates.to_numpy()
        if self._means is None:
            self._means = values.mean(axis=0) * check_flag(given.center, "center")
            units = np.where(covariates.nunique() > 2, values.std(axis=0), np.ptp(values, axis=0))
            self.units = np.where(check_flag(given.autoscale, "autoscale") & (units > 0), units, 1)
        labels[f"{name}:coefficients"] = [f"{name}:{x}" for x in names]
        prior = given.coefficient_prior
        if isinstance(prior, SHRINKAGE):
            prior = Fixed(prior)
        elif isinstance(prior, Mapping):
            prior = _by_name(prior, "coefficient_prior", names, self._usual)
        else:
            prior = read_prior(prior, "coefficient_prior", self._usual, len(names))
        intercept = read_prior(given.intercept_prior, "intercept_prior", self._usual)
        covariance = given.covariance_prior or CovariancePrior()
        return Predictor(
            link=Fixed(self._link),
            maximum=self._maximum,
            offset=calendar.to_grid(self._known + self.formula.offset(calendar.table)),
            intercept_prior=intercept if "Intercept" in matrix else None,
            covariates=calendar.to_grid((values - self._means) / self.units),
            coefficient_prior=prior if names else None,
            varying=self._varying(calendar, labels, covariance),
            covariance_prior=Fixed(covariance),
            walks=self._walks(calendar, labels, is_frozen),
        )

    def _varying(
        self, calendar: Calendar, labels: ParameterNames, prior: Any
    ) -> dict[str, Varying]:
        found, start = {}, f"{self._name}:"
        for term in self.formula.varying:
            matrix, (codes, levels) = term.matrix(calendar.table), term.levels(calendar.table)
            factor, size = ":".join(term.levels.columns), matrix.shape[1]
            key, effects = (
                f"{start}({term.matrix.text}|{factor})",
                [f"{x}|{factor}" for x in matrix],
            )
            allowed = {()} if term.is_correlated and size > 1 else {(), (size,)}
            if {np.shape(prior.shape), np.shape(prior.scale)} - allowed:
                raise ValueError(
                    f"covariance_prior needs one shape and scale for {key}, or one for each of its "
                    f"{size} effects if they are independent."
                )
            labels[key] = [f"{start}{x}[{level}]" for level in levels for x in effects]
            labels[f"{key} sd"] = [f"{start}sd({x})" for x in effects]
            labels[f"{key} correlation"] = [
                f"{start}cor({b}, {a})" for k, a in enumerate(effects) for b in effects[:k]
            ]
            layout = Fixed((len(levels), term.is_correlated))
            found[key] = Varying(calendar.to_grid(matrix), calendar.to_grid(codes), layout)
        return found

    def _walks(
        self, calendar: Calendar, labels: ParameterNames, is_frozen: bool
    ) -> dict[str, RandomWalk]:
        terms, found = self.formula.walks, {}
        names = [term.name for term in terms]
        priors = _by_name(self._given.walk_prior, "walk_prior", names, laws.HalfNormal(0.2))
        for term, prior in zip(terms, priors, strict=True):
            key, (walks, levels) = f"{self._name}:{term.name}", term.levels(calendar.table)
            steps = term.periods.steps(calendar, walks)
            ends = [f"[{level}]" if term.levels.columns else "" for level in levels]
            labels[f"{key} sd"] = [f"{self._name}:sd({term.name}){end}" for end in ends]
            shape = Fixed((len(levels), max(1, int(steps.max()))))
            if is_frozen:
                steps = term.periods.frozen(steps, walks)
            found[key] = RandomWalk(calendar.to_grid(walks), calendar.to_grid(steps), shape, prior)
        return found
