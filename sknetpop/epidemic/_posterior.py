"""A fitted model: its settings, its rows and its draws, and all that follows from them."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d

from sknetpop._core.parameters import check_flag, check_integer, check_option
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray
from sknetpop.epidemic._extra import double_precision, load

_RATES = ("R", "unadjusted R", "R predictor")


def _is_consistent(posterior: "Posterior", sizes: checks.Sizes) -> bool:
    with double_precision():
        shapes = load("sknetpop.epidemic._inference").site_shapes(posterior.specification.design)
    count = sizes["chains"] * sizes["draws"]
    return {k: x.shape for k, x in posterior.sites.items()} == {
        name: (count, *shape) for name, shape in shapes.items()
    }


@stored(
    "epidemic_posterior",
    {
        "settings": checks.mapping(checks.TEXT, checks.ANYTHING),
        "rows": checks.instance(pd.DataFrame, "a table"),
        "categories": checks.mapping(checks.TEXT, checks.items(checks.ANYTHING)),
        "n_chains": checks.integer(1, size="chains"),
        "n_draws": checks.integer(1, size="draws"),
        "seed": checks.integer(),
        "sites": checks.mapping(
            checks.TEXT,
            checks.holds(lambda x, _: x.dtype == float and np.isfinite(x).all(), "be finite"),
        ),
        "statistics": checks.mapping(checks.TEXT, checks.array(np.generic, "chains", "draws")),
    },
    checks.holds(_is_consistent, "have draws of each parameter of its model"),
)
@dataclass(frozen=True, eq=False)
class Posterior:
    settings: dict[str, Any]
    rows: pd.DataFrame
    #: A file keeps the values of a categorical column, but not the order of its levels.
    categories: dict[str, list[Any]]
    n_chains: int
    n_draws: int
    #: Seeds the forecasts, so that they are repeatable.
    seed: int
    sites: dict[str, FloatArray]
    #: What NUTS reports of each draw.
    statistics: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def specification(self) -> Any:
        rows = self.rows.astype({k: pd.CategoricalDtype(x) for k, x in self.categories.items()})
        with double_precision():
            kind = load("sknetpop.epidemic._design").Specification
            return kind(copy.deepcopy(self.settings), rows)

    def simulate(self, design: Any, generator: np.random.Generator, is_frozen: bool = False) -> Any:
        with double_precision():
            return load("sknetpop.epidemic._inference").simulate(
                design, self.sites, self.n_chains * self.n_draws, generator, is_frozen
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
                calendar, design = specification.extended(rows)
            found = self.simulate(design, generator, is_frozen)
        values, daily = found.parameters, found.daily
        groups, days = calendar.cells(rows)
        if series is None:
            draws, is_reported = daily[quantity], True
        else:
            draws = self._sum_periods(daily[f"{series.column} mean"], series, calendar, rows, X)
            is_reported = draws[0] > 0
        if quantity in observed:
            family = load("sknetpop.epidemic._families").FAMILIES[series.family]
            dispersion = values.get(f"{quantity}:dispersion", np.ones(1))[:, None, None]
            draws = (
                family.draw(generator, np.where(is_reported, draws, 1), dispersion) * is_reported
            )
        first = specification.given.seed_days * (quantity in _RATES)
        if check_flag(cumulative, "cumulative"):
            draws = draws.cumsum(axis=2)
        if check_integer(smooth, "smooth") > 1:
            has_value = calendar.is_modelled & (np.arange(draws.shape[2]) >= first)
            draws = _moving_mean(draws, has_value & is_reported, smooth)
        frame = pd.DataFrame(draws[:, groups, days].T, calendar.index(rows))
        return frame[days >= first].rename_axis(columns="draw")

    def _sum_periods(self, means: Any, series: Any, calendar: Any, rows: Any, X: Any) -> Any:
        """Move the sum of each period to its last day, and leave 0 on the others."""
        if series.period in (None, 1):
            return means
        reports = self.specification.reports(series.column)
        if X is not None:
            is_seen = X[series.column].notna() if series.column in X else np.zeros(len(X), bool)
            reports = pd.concat([reports, rows[np.asarray(is_seen)] if is_seen.any() else rows])
        sums, ends = np.zeros_like(means), pd.concat([reports, rows])
        firsts = calendar.first_days(ends, reports, series.period)
        for group, day, first in zip(*calendar.cells(ends), firsts, strict=True):
            sums[:, group, day] = means[:, group, first : day + 1].sum(axis=1)
        return sums


def _moving_mean(draws: FloatArray, has_value: Any, width: int) -> FloatArray:
    def window(values: Any) -> Any:
        return convolve1d(values, np.ones(width), mode="constant")

    return window(draws * has_value) / np.maximum(window(1.0 * has_value), 1)
