"""Check a model's settings against its data, and turn both into arrays."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro import distributions as laws
from scipy.linalg import toeplitz
from sklearn.utils import Bunch

from sknetpop._core.notices import listing, warn
from sknetpop._core.parameters import (
    InputTypeError,
    check_integer,
    check_option,
    check_real,
)
from sknetpop.epidemic._calendar import Calendar, day_numbers, first_total_days, group_labels
from sknetpop.epidemic._delays import MAX_DAYS, read_delay, read_generation
from sknetpop.epidemic._doubts import doubts
from sknetpop.epidemic._families import FAMILIES
from sknetpop.epidemic._process import Design, Fixed, Series
from sknetpop.epidemic._regression import RegressionReader, read_prior
from sknetpop.epidemic._rows import read_compact_dates, read_numbers, read_rows, require
from sknetpop.epidemic._terms import Observed

_RESERVED = ("R", "infections", "infectiousness", "susceptible")
#: Each series has a matrix of days by days.
_MOST_SERIES = 100


class Specification:
    """A model's settings together with its training rows, which fix every level and period.

    With ``is_stored``, ``X`` is the ``rows`` of an earlier specification, whose dates stay as
    they are. For ``is_legacy``, see ``RenewalPosterior``.
    """

    def __init__(
        self, settings: Mapping[str, Any], X: Any, is_stored: bool = False, is_legacy: bool = False
    ) -> None:
        self.given = given = Bunch(**settings)
        self.generation = read_generation(given.generation)
        check_integer(given.seed_days, "seed_days", high=MAX_DAYS)
        check_integer(given.lead_days, "lead_days", low=0, high=MAX_DAYS)
        if given.latent is not None:
            check_option(given.latent, "latent", ("variance", "sd"))
        if given.population is None and (given.vaccinated is not None or given.susceptible != 1):
            raise ValueError("susceptible and vaccinated need the argument population.")
        self.observed = _read_observed(given.observed)
        self.delays = {
            name: read_delay({0: 1} if x.delay is None else x.delay, f"The delay of {name}")
            for name, x in self.observed.items()
        }
        formulas = {name: x.ascertainment for name, x in self.observed.items()}
        self.regressions = {
            name: RegressionReader(name, regression, given.date, is_legacy)
            for name, regression in ({"R": given.reproduction} | formulas).items()
        }
        self.rows = self._read_columns(X, self.observed)
        if not is_stored:
            self.rows[given.date] = read_compact_dates(self.rows[given.date])
        openings = {} if is_legacy else self._openings(self.rows)
        starts = self._starts(self.rows, openings)
        self.calendar = Calendar.fill(self.rows, given.date, given.group, starts, openings)
        self.labels: dict[str, list[str]] = {}
        self.design = self._assemble(self.calendar, self.labels)
        for name, series in self.design.series.items():
            self.design.series[name] = self._with_values(self.observed[name], series)

    def read(self, X: Any, series: Any = ()) -> pd.DataFrame:
        """Return the checked columns that the model needs, and those of some observed series."""
        rows, date = self._read_columns(X, series), self.given.date
        if self.rows[date].dtype.kind == "M":
            rows[date] = read_compact_dates(rows[date])
        return rows

    def _read_columns(self, X: Any, series: Any) -> pd.DataFrame:
        given = self.given
        needed = dict.fromkeys(series, "the argument observed")
        for name in ("imported", "vaccinated", "population"):
            if isinstance(given[name], str) or (given[name] is not None and name != "population"):
                needed[given[name]] = f"the argument {name}"
        for name, regression in self.regressions.items():
            needed |= dict.fromkeys(regression.columns, f"the formula for {name}")
        rows = read_rows(X, given.date, given.group, needed)
        for name in (x for each in self.regressions.values() for x in each.formula.columns):
            require(rows[name], rows[name].notna(), "but a covariate needs a value on every date")
        for name, most in ((given.imported, np.inf), (given.vaccinated, 1)):
            if name is not None:
                rows[name] = read_numbers(rows[name])
                require(rows[name], rows[name].between(0, most), f"outside the range 0 to {most}")
        for name in series:
            rows[name] = _read_values(rows[name], self.observed[name].family)
        return rows

    def _openings(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        """Rows without a series's column are dates to forecast, and each ends a period."""
        openings = {}
        for name, series in self.observed.items():
            if series.period == "since_last":
                is_report = rows[name].notna().to_numpy() if name in rows else True
                openings[name] = first_total_days(
                    rows, is_report, self.given.date, self.given.group
                )
        return openings

    def _starts(self, rows: pd.DataFrame, openings: dict[str, pd.Series]) -> pd.Series:
        """Each group starts with the first day that its first row covers, less the lead."""
        days = day_numbers(rows[self.given.date])
        for name, series in self.observed.items():
            if isinstance(series.period, int) and name in rows:
                covered = day_numbers(rows[self.given.date]) - (series.period - 1)
                days = np.where(rows[name].notna(), np.minimum(days, covered), days)
        firsts = pd.Series(days).groupby(group_labels(rows, self.given.group), sort=False).min()
        for opening in openings.values():
            firsts = firsts.clip(upper=opening.reindex(firsts.index)).astype(np.int64)
        return firsts - self.given.lead_days

    def extended(self, new: pd.DataFrame, is_frozen: bool) -> tuple[Calendar, Design]:
        """Lay new rows over the training rows."""
        date, group = self.given.date, self.given.group
        if new[date].dtype != self.rows[date].dtype:
            raise ValueError(f"The column {date!r} must hold the same kind of dates as in the fit.")
        rows = _stacked(self.rows[new.columns], new)
        rows = rows[~self.calendar.index(rows).duplicated(keep="last")]
        starts, openings = self.calendar.starts, self.calendar.openings
        if len(unseen := new[~group_labels(new, group).isin(starts.index)]):
            more = self._openings(unseen)
            starts = pd.concat([starts, self._starts(unseen, more)])
            openings = {name: pd.concat([days, more[name]]) for name, days in openings.items()}
        calendar = Calendar.fill(rows, date, group, starts, openings)
        self._warn_of_copies(calendar.n_skipped - self.calendar.n_skipped)
        return calendar, self._assemble(calendar, {}, is_frozen)

    def _assemble(
        self, calendar: Calendar, labels: dict[str, list[str]], is_frozen: bool = False
    ) -> Design:
        given, (n_groups, n_days) = self.given, calendar.is_modelled.shape

        def daily(name: str | None) -> Any:
            column = 0.0 if name is None else calendar.table[name].to_numpy(float)
            return calendar.to_grid(calendar.is_given * column)

        def share(name: str) -> Any:
            if isinstance(given[name], Real):
                return check_real(given[name], name, low=0, high=1)
            return read_prior(given[name], name, None, n_groups)

        series = {}
        for name, observed in self.observed.items():
            weights = np.pad(self.delays[name], (0, n_days))[:n_days]
            usual = laws.HalfNormal(1.0) if observed.family == "log_normal" else _usual_dispersion()
            prior = read_prior(observed.dispersion_prior, f"The dispersion_prior of {name}", usual)
            series[name] = Series(
                Fixed(observed.family),
                np.triu(toeplitz(weights)),
                None if observed.family == "poisson" else prior,
            )
        labels |= {x: calendar.by_group(x) for x in ("seed", "susceptible", "vaccine effect")}
        design = Design(
            generation=self.generation[1 : max(n_days, 2)],
            is_seeded=np.arange(n_days) < given.seed_days,
            predictors={
                name: x.read(calendar, labels, is_frozen) for name, x in self.regressions.items()
            },
            series=series,
            seed_prior=read_prior(given.seed_prior, "seed_prior", None, n_groups),
            seed_mean_prior=read_prior(
                given.seed_mean_prior, "seed_mean_prior", laws.Exponential(0.03)
            ),
            imported=daily(given.imported),
            latent=Fixed(given.latent),
            latent_prior=given.latent
            and read_prior(given.latent_prior, "latent_prior", _usual_dispersion()),
            population=self._population(calendar),
            susceptible=share("susceptible"),
            vaccinated=daily(given.vaccinated),
            vaccine_effect=share("vaccine_effect"),
        )
        # Rebuilding the tree also turns the single-precision numbers in priors into doubles.
        return jax.tree.map(_as_double, design)

    def _population(self, calendar: Calendar) -> Any:
        sizes, groups = self.given.population, calendar.starts.index
        if sizes is None:
            return None
        if isinstance(sizes, str):
            by_group = calendar.table[sizes].groupby(group_labels(calendar.table, calendar.group))
            if (by_group.nunique() > 1).any():
                raise ValueError(f"The column {sizes!r} must hold one population for each group.")
            sizes = by_group.first()
        if not isinstance(sizes, Mapping | pd.Series):
            sizes = dict.fromkeys(groups, sizes)
        if lacking := [group for group in groups if group not in sizes]:
            raise ValueError(f"population lacks the group {listing(lacking)}.")
        return np.array([check_real(sizes[x], "population", low=0, strict=True) for x in groups])

    def reports(self, name: str) -> pd.DataFrame:
        """Return the training rows that have a value of a series."""
        return self.rows[self.rows[name].notna()]

    def _with_values(self, observed: Observed, series: Series) -> Series:
        rows, calendar = self.reports(observed.column), self.calendar
        column, (groups, days) = rows[observed.column], calendar.cells(rows)
        firsts = calendar.first_days(rows, rows, observed)
        slots, is_apart = np.full(calendar.is_modelled.shape, len(rows)), np.ones(len(rows), bool)
        for k, (group, first, day) in enumerate(zip(groups, firsts, days, strict=True)):
            is_apart[k] = (slots[group, first : day + 1] == len(rows)).all()
            slots[group, first : day + 1] = k
        require(
            column,
            is_apart,
            f"whose {observed.period} days overlap those of another value. Keep one value for each "
            "period",
        )
        shortest = np.argmax(np.append(series.delays[0], 1) > 0)
        require(
            column,
            (days >= shortest) | (column <= 0),
            f"but its delay is at least {shortest} days, so no modelled infection can explain it. "
            f"Raise lead_days to {shortest + self.given.lead_days + self.given.seed_days} or more",
        )
        return series._replace(values=column.to_numpy(float), slots=slots)

    def warn_of_doubts(self) -> None:
        """Point out the data that are probably not what the settings take them for."""
        self._warn_of_copies(self.calendar.n_skipped)
        for message in doubts(self):
            warn(message)

    def _warn_of_copies(self, n_days: int) -> None:
        names = {name for each in self.regressions.values() for name in each.columns}
        if n_days > 0 and (names := names - {self.given.date, self.given.group}):
            warn(
                f"{n_days:,} dates have no row, so they take {listing(sorted(names))} from the row "
                "before. Add the rows, with missing counts, to set other values."
            )


def _stacked(fitted: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Join two tables. pandas would hold a column of flags and numbers as objects."""
    rows = pd.concat([fitted, new], ignore_index=True)
    for name in rows:
        kinds = {fitted[name].dtype.kind, new[name].dtype.kind}
        if rows[name].dtype == object and kinds <= set("biuf"):
            numbers = rows[name].astype(float)
            is_binary = numbers.isin((0, 1)).all()
            rows[name] = numbers.astype(fitted[name].dtype) if is_binary else numbers
    return rows


def _usual_dispersion() -> Any:
    return laws.Normal(10.0, 5.0)


def _as_double(leaf: Any) -> Any:
    array = np.asarray(leaf)
    return array.astype(float) if array.dtype.kind == "f" or not array.ndim else array


def _read_observed(given: Any) -> dict[str, Observed]:
    found: dict[str, Observed] = {}
    for item in given if isinstance(given, list | tuple) and given else [given]:
        series = Observed(item) if isinstance(item, str) else item
        if not isinstance(series, Observed) or not isinstance(series.column, str):
            raise InputTypeError(
                f"observed must be a column's name, an Observed or a list of them, got {item!r}."
            )
        if series.column in (*found, *_RESERVED):
            raise ValueError(f"The name {series.column!r} is taken. Rename that observed column.")
        check_option(series.family, "family", FAMILIES)
        if series.period not in (None, "since_last"):
            period = check_integer(series.period, "period", high=MAX_DAYS)
            series = replace(series, period=period)
        found[series.column] = series
    if len(found) > _MOST_SERIES:
        raise ValueError(f"observed can list up to {_MOST_SERIES} series, got {len(found):,}.")
    return found


def _read_values(column: pd.Series, family: str) -> pd.Series:
    values = read_numbers(column, may_be_missing=True)
    if FAMILIES[family].is_count:
        require(column, ~(values < 0), "but a count cannot be negative. Correct it or make it NaN")
        require(column, ~(values % 1 > 0), f"but the family {family!r} needs whole numbers")
    elif family == "log_normal":
        require(column, ~(values <= 0), "but the family 'log_normal' needs positive values")
    return values
