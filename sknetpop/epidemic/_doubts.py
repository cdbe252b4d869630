"""Warnings about data that are probably not what a model's settings take them for."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sknetpop._core.notices import counted, listing
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.epidemic._families import FAMILIES
from sknetpop.epidemic._terms import Observed

if TYPE_CHECKING:
    from sknetpop.epidemic._design import Specification

# A series that starts with this many counts a day has infections before it, and they matter if
# this share of the generation time lies beyond the seeding days.
_UNDER_WAY, _LOST_SHARE = 100, 0.1
#: Small seeds can give zeros for about this many days after the seeding and the delay.
_QUIET_DAYS = 7
#: Zeros are unlikely to be chance if the count after them makes this many for each of their days.
_BUSY_DAY = 3
#: Counts that never fall are no chance after this many values, or after fewer if they level off.
_LONG_RISE, _SHORT_RISE = 20, 8


class Reports(NamedTuple):
    """The values of one series in one group, in the order of their days."""

    group: int
    #: Counted from the group's first modelled day.
    days: IntArray
    values: FloatArray


def doubts(model: "Specification") -> Iterator[str]:
    """Yield the text of each warning about the training rows."""
    counts = {}
    for name, observed in model.observed.items():
        reports = _by_group(model, name)
        yield from _unknown_first_period(model, observed, reports)
        if FAMILIES[observed.family].is_count:
            counts[name] = reports
            yield from _totals_taken_for_days(observed, reports)
            yield from _totals_dated_by_their_start(model, observed)
            yield from _totals_among_zeros(observed, reports)
            yield from _running_totals(observed, reports)
            yield from _absent_zeros(model, observed, reports)
            yield from _under_way(model, observed)
    yield from _leading_zeros(model, counts)
    yield from _misread_covariates(model)


def _by_group(model: "Specification", name: str) -> list[Reports]:
    rows = model.reports(name)
    groups, days = model.calendar.cells(rows)
    table = pd.DataFrame({"group": groups, "day": days, "value": rows[name].to_numpy()})
    return [
        Reports(group, part["day"].to_numpy(), part["value"].to_numpy())
        for group, part in table.sort_values("day").groupby("group")
    ]


def _gaps(days: list[IntArray]) -> IntArray:
    return np.concatenate([np.zeros(0, int), *map(np.diff, days)])


def _period_for(gaps: IntArray) -> str:
    """Return the setting that suits totals with these gaps, of which some may be missing."""
    return repr("since_last" if (gaps % gaps.min()).any() or gaps.min() == 1 else int(gaps.min()))


def _totals_taken_for_days(observed: Observed, reports: list[Reports]) -> Iterator[str]:
    gaps, name = _gaps([x.days for x in reports]), observed.column
    if observed.period is None and len(gaps) > 1 and gaps.min() > 1:
        yield (
            f"The values of {name!r} lie at least {gaps.min()} days apart, and each is taken as "
            f"one day's count. If they are totals, pass Observed({name!r}, "
            f"period={_period_for(gaps)}). Pass period=1 to confirm."
        )


def _unknown_first_period(
    model: "Specification", observed: Observed, reports: list[Reports]
) -> Iterator[str]:
    gaps, calendar = _gaps([x.days for x in reports]), model.calendar
    if observed.period != "since_last" or not len(gaps):
        return
    openings = calendar.opening_days(observed)
    first_rows = calendar.to_grid(calendar.is_given).argmax(axis=1)
    for group, days, _ in reports:
        span = days[0] - openings[group] + 1
        is_guessed = openings[group] < first_rows[group]
        if is_guessed or not 0.75 * gaps.min() <= span <= 1.5 * gaps.max():
            basis = "like the others" if is_guessed else "from the first row on"
            yield (
                f"With period='since_last', the first value of {observed.column!r} is taken to sum "
                f"{counted(span, 'day')}, {basis}. If that is wrong, start the rows on the first "
                "day that it sums, with a missing value."
            )
            return


def _totals_dated_by_their_start(model: "Specification", observed: Observed) -> Iterator[str]:
    dates = model.reports(observed.column)[model.given.date]
    if observed.period == 1 or dates.dtype.kind != "M" or dates.nunique() < 3:
        return
    if dates.dt.is_month_start.all():
        yield (
            f"Each value of {observed.column!r} is dated the first of a month, and a total counts "
            "the days up to its date. If a value is the total of the month that it begins, add "
            "pandas.offsets.MonthEnd() to the dates."
        )


def _totals_among_zeros(observed: Observed, reports: list[Reports]) -> Iterator[str]:
    if observed.period not in (None, "since_last"):
        return
    found = [x for x in reports if _has_days_without_reports(x)]
    if found:
        name, period = observed.column, _period_for(_gaps([x.days[x.values > 0] for x in found]))
        yield (
            f"The values of {name!r} look like totals, with 0 on the days that had no report. "
            f"Replace those zeros by NaN and pass Observed({name!r}, period={period}). If the "
            "zeros are true counts, pass period=1 to confirm."
        )


def _has_days_without_reports(reports: Reports) -> bool:
    """Tell whether the runs of zeros are too long or too regular for the counts that end them."""
    positive = np.flatnonzero(reports.values > 0)
    days, values = reports.days[positive], reports.values[positive]
    spans, n_zeros = np.diff(days), np.diff(positive) - 1
    if np.count_nonzero(n_zeros) >= 5 and not (spans % 7).any():
        return True
    is_odd = (n_zeros > 0) & (values[1:] >= _BUSY_DAY * spans)
    if is_odd.sum() < 3:
        return False
    n_on_one_weekday = np.bincount(days[1:][is_odd] % 7).max()
    is_weekly = n_on_one_weekday >= max(4, 0.7 * is_odd.sum())
    is_long = np.median(n_zeros[is_odd]) >= 2 and n_zeros[is_odd].sum() >= 0.25 * spans.sum()
    return bool(is_weekly or is_long)


def _running_totals(observed: Observed, reports: list[Reports]) -> Iterator[str]:
    def is_running(values: FloatArray) -> bool:
        rises = np.diff(values[np.argmax(values > 0) :])
        if len(rises) < _SHORT_RISE or (rises < 0).any() or (rises > 0).mean() < 0.5:
            return False
        return bool(len(rises) >= _LONG_RISE or rises[-2:].max() < rises.max() / 2)

    if any(is_running(x.values) for x in reports):
        yield (
            f"The values of {observed.column!r} never fall, as in a running total. The model needs "
            "the new counts of each date, so take the differences if these are cumulative."
        )


def _absent_zeros(
    model: "Specification", observed: Observed, reports: list[Reports]
) -> Iterator[str]:
    """Counts that were made from a list of cases have no row where there was no case."""
    span = observed.period or 1
    if isinstance(span, str) or any((x.values == 0).any() for x in reports):
        return
    gaps = _gaps([x.days for x in reports])
    if not (gaps == span).any():
        return
    is_given = model.calendar.to_grid(model.calendar.is_given)
    n_absent = 0
    for group, days, _ in reports:
        due = np.arange(days[0], days[-1], span)
        is_covered = np.searchsorted(days, due) < np.searchsorted(days, due + span)
        n_absent += int((~is_given[group, due] & ~is_covered).sum())
    if n_absent:
        yield (
            f"X has no row for {counted(n_absent, 'date')}, and no value of {observed.column!r} is "
            "0. A date with no row counts as unobserved. If nothing was counted then, add its row "
            "with 0, or else R will be too high. To confirm that it is unknown, add it with NaN."
        )


def _under_way(model: "Specification", observed: Observed) -> Iterator[str]:
    name, calendar = observed.column, model.calendar
    rows = model.reports(name)
    firsts = calendar.first_days(rows, rows, observed)
    is_early = (firsts == 0) & (rows[name] >= _UNDER_WAY * (calendar.cells(rows)[1] + 1))
    if is_early.any() and model.generation[model.given.seed_days + 1 :].sum() > _LOST_SHARE:
        lead = int(np.searchsorted(model.generation.cumsum(), 0.95))
        yield (
            f"{name!r} starts at {rows[name][is_early].max():,.0f}, so the epidemic was under "
            "way. The model has no infections before its first day, which makes the early R too "
            f"high. Pass seed_days={lead}."
        )


def _leading_zeros(model: "Specification", counts: dict[str, list[Reports]]) -> Iterator[str]:
    """Every group is seeded on its first days, so it cannot start with a time of no infections."""
    quiet_days: dict[int, float] = {}
    for name, reports in counts.items():
        weights = model.delays[name]
        delay = weights @ np.arange(len(weights)) / weights.sum()
        for group, days, values in reports:
            zeros = days[: np.argmax(np.append(values, 1) > 0)]
            quiet = zeros[-1] + 1 - max(zeros[0], delay) if len(zeros) else 0
            quiet_days[group] = min(quiet, quiet_days.get(group, np.inf))
    is_imported = model.design.imported.any(axis=1)
    most = model.given.seed_days + _QUIET_DAYS
    late = [group for group, quiet in quiet_days.items() if quiet > most and not is_imported[group]]
    if late:
        where = f" in {listing(model.calendar.starts.index[late])}" if model.given.group else ""
        n_days = min(int(quiet_days[group]) for group in late)
        yield (
            f"The counts{where} start with zeros, which show no infections for {n_days:,} days or "
            "more. The model seeds each epidemic on its first days, so R will be wrong before and "
            "just after the first cases. Remove those leading rows, or pass imported."
        )


def _misread_covariates(model: "Specification") -> Iterator[str]:
    for regression in model.regressions.values():
        for walk in regression.formula.walks:
            if walk.periods.goes_back:
                yield (
                    f"The column {walk.periods.column!r} returns to earlier values, so "
                    f"{walk.name} has one period for each value and does not follow the dates. For "
                    "a walk in time, give each period a value of its own."
                )
        for name in regression.formula.fixed.bare_columns:
            column: Any = model.rows[name]
            is_text = column.dtype == object or isinstance(column.dtype, pd.StringDtype)
            is_numbers = is_text and pd.to_numeric(column, errors="coerce").notna().all()
            if is_numbers and column.nunique() > 2:
                yield (
                    f"The column {name!r} holds numbers as text or objects, so each value gets an "
                    f"effect of its own. Convert it with pandas.to_numeric, or write C({name})."
                )
