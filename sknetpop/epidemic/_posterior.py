"""A fitted model: its settings, its rows and its draws, and all that follows from them."""

import contextlib
import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d

from sknetpop._core.notices import warn
from sknetpop._core.parameters import check_flag, check_integer, check_option
from sknetpop._core.storage import checks, setting, stored
from sknetpop._core.typing import FloatArray
from sknetpop.epidemic._extra import double_precision, load
from sknetpop.epidemic._totals import ObservationNoise, Totals

_RATES = ("R", "unadjusted R", "R predictor")


def _is_consistent(posterior: "RenewalPosterior", sizes: checks.Sizes) -> bool:
    with double_precision():
        shapes = load("sknetpop.epidemic._inference").site_shapes(posterior.specification.design)
    count = sizes["chains"] * sizes["draws"]
    return {k: x.shape for k, x in posterior.sites.items()} == {
        name: (count, *shape) for name, shape in shapes.items()
    }


@stored(
    "epidemic_posterior",
    {
        "settings": checks.mapping(checks.TEXT, setting),
        "rows": checks.instance(pd.DataFrame, "a table"),
        "n_chains": checks.integer(1, size="chains"),
        "n_draws": checks.integer(1, size="draws"),
        "seed": checks.integer(),
        "sites": checks.mapping(
            checks.TEXT,
            checks.holds(lambda x, _: x.dtype == float and np.isfinite(x).all(), "be finite"),
        ),
        "statistics": checks.mapping(checks.TEXT, checks.array(np.generic, "chains", "draws")),
        "is_legacy": checks.FLAG,
    },
    checks.holds(_is_consistent, "have draws of each parameter of its model"),
)
@dataclass(frozen=True, eq=False)
class RenewalPosterior:
    settings: dict[str, Any]
    rows: pd.DataFrame
    n_chains: int
    n_draws: int
    #: Seeds the forecasts, so that they are repeatable.
    seed: int
    sites: dict[str, FloatArray]
    #: What NUTS reports of each draw.
    statistics: dict[str, Any]
    #: The draws came from a file of format 2, and belong to the rows as its release read them. Its
    #: walks took periods by their value or their first row, its first "since_last" total could be
    #: one day's, and its arithmetic was NumPy's, in which ``x^2`` is an exclusive or.
    is_legacy: bool

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def reuse(self, specification: Any) -> None:
        """Cache the specification that the fit built, so that it is not built a second time."""
        specification.rows = self.rows  # The same rows, without the user's index.
        vars(self)["specification"] = specification

    @cached_property
    def specification(self) -> Any:
        """The model's arrays. No file or pickle holds them, so they are rebuilt from the rows."""
        if not self.is_legacy:
            return self._specify(is_legacy=False)
        as_fitted = self._specify(is_legacy=True)
        with contextlib.suppress(ValueError):
            current = self._specify(is_legacy=False)
            if _have_equal_predictors(as_fitted.design, current.design):
                return current
        warn(
            "The release that fitted this model misread the order of a walk's periods, the first "
            "of a series of totals, or the arithmetic in a formula. The model answers as it did "
            "then. Fit it again to correct it."
        )
        return as_fitted

    def _specify(self, is_legacy: bool) -> Any:
        with double_precision():
            kind = load("sknetpop.epidemic._design").Specification
            return kind(copy.deepcopy(self.settings), self.rows, True, is_legacy)

    def simulate(self, design: Any, generator: np.random.Generator) -> Any:
        with double_precision():
            return load("sknetpop.epidemic._inference").simulate(
                design, self.sites, self.n_chains * self.n_draws, generator
            )

    @cached_property
    def fitted(self) -> Any:
        return self.simulate(self.specification.design, np.random.default_rng(self.seed))

    def named_draws(self) -> dict[str, FloatArray]:
        """Return the draws of each parameter but the steps of walks and the latent noise."""
        specification, values = self.specification, dict(self.fitted.parameters)
        for name in [name for name in ("seed", "susceptible") if f"log {name}" in values]:
            values[name] = np.exp(values.pop(f"log {name}"))
        for name, regression in specification.regressions.items():
            if f"{name}:coefficients" in values:
                values[f"{name}:coefficients"] = values[f"{name}:coefficients"] / regression.units
        labels = {key: [key] for key, draws in values.items() if draws.ndim == 1}
        labels |= {key: names for key, names in specification.labels.items() if key in values}
        shape = self.n_chains, self.n_draws, -1
        return {
            name: values[key].reshape(shape)[:, :, k]
            for key in sorted(labels, key=lambda key: not key.startswith("R:"))
            for k, name in enumerate(labels[key])
        }

    def sample(
        self,
        X: Any,
        quantity: str | None,
        cumulative: bool,
        smooth: int,
        walks: str,
        generator: np.random.Generator,
    ) -> pd.DataFrame:
        specification = self.specification
        observed, calendar = specification.observed, specification.calendar
        is_frozen = check_option(walks, "walks", ("continue", "freeze")) == "freeze"
        names = [*observed, *self.fitted.daily]
        quantity = names[0] if quantity is None else check_option(quantity, "quantity", names)
        series = observed.get(quantity.removesuffix(" mean"))
        if X is None:
            rows, found = calendar.table, self.fitted
            if series is not None and series.period not in (None, 1):
                rows = specification.reports(series.column)
                rows = rows.iloc[np.lexsort(calendar.cells(rows)[::-1])]
        else:
            rows = specification.read(X)
            with double_precision():
                calendar, design = specification.extended(rows, is_frozen)
            found = self.simulate(design, generator)
        groups, days = calendar.cells(rows)
        cumulative = check_flag(cumulative, "cumulative")
        is_reported: Any
        if series is None:
            draws, is_reported = found.daily[quantity], True
            draws = draws.cumsum(axis=2) if cumulative else draws
        else:
            reports = self._reports(series, rows, X)
            totals = Totals(calendar, rows, reports, series)
            noise = self._noise(series, found, generator) if quantity in observed else None
            means = found.daily[f"{series.column} mean"]
            draws = totals.running(means, noise) if cumulative else totals.by_period(means, noise)
            is_reported = totals.is_reported
        first = specification.given.seed_days * (quantity in _RATES)
        if check_integer(smooth, "smooth") > 1:
            has_value = calendar.is_modelled & (np.arange(draws.shape[2]) >= first)
            draws = _moving_mean(draws, has_value & is_reported, smooth)
        frame = pd.DataFrame(draws[:, groups, days].T, calendar.index(rows))
        return frame[days >= first].rename_axis(columns="draw")

    def _reports(self, series: Any, rows: pd.DataFrame, X: Any) -> pd.DataFrame:
        """Return the rows on which a value is due: those that have one, or else all of X."""
        reports = self.specification.reports(series.column)
        if X is None:
            return reports
        is_seen = X[series.column].notna() if series.column in X else np.zeros(len(X), bool)
        return pd.concat([reports, rows[np.asarray(is_seen)] if is_seen.any() else rows])

    def _noise(self, series: Any, found: Any, generator: np.random.Generator) -> ObservationNoise:
        family = load("sknetpop.epidemic._families").FAMILIES[series.family]
        dispersion = found.parameters.get(f"{series.column}:dispersion", np.ones(1))[:, None, None]
        return ObservationNoise(
            lambda means: family.draw(generator, means, dispersion), family.is_count
        )


def _have_equal_predictors(first: Any, second: Any) -> bool:
    tree = load("jax").tree
    leaves, others = tree.leaves(first.predictors), tree.leaves(second.predictors)
    return len(leaves) == len(others) and all(map(np.array_equal, leaves, others))


def _moving_mean(draws: FloatArray, has_value: Any, width: int) -> FloatArray:
    def window(values: Any) -> Any:
        return convolve1d(values, np.ones(width), mode="constant")

    return window(draws * has_value) / np.maximum(window(1.0 * has_value), 1)
