"""Cut a log into one observation for each user."""

from collections.abc import Hashable, Iterator
from copy import copy
from datetime import date, timedelta, tzinfo
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.messages import argument, setting
from sknetpop._core.notices import check_row_count, listing, warn
from sknetpop._core.parameters import check_flag, check_integer, check_option, check_real
from sknetpop._core.storage import checks, optional, stored
from sknetpop._core.validation import check_paired
from sknetpop.io._api import (
    as_pandas,
    check_timezone,
    nest,
    rank_labels,
    read_times,
    require_columns,
    require_filled,
    wall_clock,
)
from sknetpop.preprocessing._base import RaggedTransformer
from sknetpop.preprocessing._calendar import check_date, check_gap, check_period, period_numbers
from sknetpop.preprocessing._cutting import CutPaths, LogRows
from sknetpop.preprocessing._users import (
    in_log_order,
    order_of_targets,
    remember_rows,
    warn_if_split,
)

_READ_IT = "Read the log with sknetpop.io.read_checkins"
# With fewer paths than this, their lengths say little about the cutting.
_FEW_PATHS = 5
_LEAST_UNIX_TIME = 3e8

#: The parameters that drop rows, as opposed to those that say where to cut.
FILTERS = ("start", "end", "min_path_length", "max_path_length", "min_paths", "max_paths")


class NothingLeftError(ValueError):
    """The filters have dropped every row."""


@stored(
    "checkin_sequencer",
    {
        "report_": checks.instance(pd.DataFrame, "a DataFrame"),
        "user_order_": optional(checks.TEXT),
        "by_case_": optional(checks.FLAG),
    },
)
class CheckinSequencer(RaggedTransformer):
    """Cut a log into paths, and gather each user's paths into one observation.

    Rows are put in order of time, and equal times keep the order of the log. No path joins two
    users. Nothing is dropped by default. The filters apply in the order of their parameters.

    Parameters
    ----------
    period : str or None, default="auto"
        Start a new path in each calendar period: ``"D"`` for days, ``"W"`` for weeks from Monday,
        ``"M"``, ``"Q"``, ``"Y"``, ``"h"`` or ``"min"``, with an optional count as in ``"6h"``.
        None turns this off. ``"auto"`` means ``"D"``, but None if ``gap`` or ``path_id`` is given,
        if the log has no dates, or if :func:`~sknetpop.io.read_checkins` found it to hold cases.
    gap : str, timedelta or number, optional
        Start a new path after a pause longer than this, such as ``"30min"``, or a number if the
        times are plain numbers. If the log has a column ``end_time``, a pause starts there.
    path_id : str, optional
        A column whose value tells a user's paths apart, such as a trip number.
    timezone : str or tzinfo, optional
        The zone in which to cut, for a log whose times have a zone or that has a column ``utc``.
        By default times are taken as the clock shows them.
    day_start : float, default=0
        The hour at which a day starts. With 4, a check-in at 01:00 belongs to the day before.
    start, end : str or date, optional
        The first and the last day to keep, both included.
    collapse_repeats : bool, default=False
        Merge consecutive visits to one vertex within a path.
    min_path_length, max_path_length : int, default=1 and None
        Drop the paths that have fewer or more entries.
    min_paths, max_paths : int, default=1 and None
        Drop the users who are left with fewer or more paths.
    user_order : {"auto", "sorted", "log"}, default="auto"
        The order of the result: sorted by user, or by each user's first row in the log. "auto" is
        sorted, unless ``fit`` gets targets ``y`` that are indexed by user in the order of the log.

    Attributes
    ----------
    report_ : DataFrame
        For the log given to ``fit``: a row ``"log"``, and a row for each filter in use. The
        columns ``rows``, ``paths`` and ``users`` count what is left, and ``rows_dropped``,
        ``paths_dropped`` and ``users_dropped`` what that filter took.
    by_case_ : bool
        Whether the log held cases. If so, every later log is taken to hold them too.
    user_order_ : str
        The order that ``y`` had: "sorted", "log", or "either" if the two were the same. It is set
        only by a fit with ``user_order="auto"`` and a target for each user.

    See Also
    --------
    sknetpop.io.read_checkins : Read a log from a file.
    CategoryMapper : Merge vertices into categories.
    NeighborhoodSelector : Leave out the outliers among the observations.

    Examples
    --------
    >>> import pandas as pd
    >>> from sknetpop.preprocessing import CheckinSequencer
    >>> times = pd.to_datetime(["2024-05-01 08:00", "2024-05-01 09:00", "2024-05-02 12:00"])
    >>> log = pd.DataFrame({"user": "ann", "time": times, "vertex": ["Home", "Work", "Food"]})
    >>> CheckinSequencer().fit_transform(log).to_dict()
    {'ann': [('Home', 'Work'), ('Food',)]}
    >>> CheckinSequencer(min_path_length=2).fit(log).report_[["rows", "paths", "rows_dropped"]]
                     rows  paths  rows_dropped
    log                 3      2             0
    min_path_length     2      1             1
    """

    def __init__(
        self,
        period: str | None = "auto",
        *,
        gap: str | timedelta | float | None = None,
        path_id: Hashable | None = None,
        timezone: str | tzinfo | None = None,
        day_start: float = 0,
        start: str | date | None = None,
        end: str | date | None = None,
        collapse_repeats: bool = False,
        min_path_length: int = 1,
        max_path_length: int | None = None,
        min_paths: int = 1,
        max_paths: int | None = None,
        user_order: str = "auto",
    ) -> None:
        self.period = period
        self.gap = gap
        self.path_id = path_id
        self.timezone = timezone
        self.day_start = day_start
        self.start = start
        self.end = end
        self.collapse_repeats = collapse_repeats
        self.min_path_length = min_path_length
        self.max_path_length = max_path_length
        self.min_paths = min_paths
        self.max_paths = max_paths
        self.user_order = user_order

    def fit(self, X: pd.DataFrame, y: Any = None) -> "CheckinSequencer":
        """Check the settings against the log ``X``, and record what each filter drops."""
        self.fit_transform(X, y)
        return self

    def fit_transform(self, X: pd.DataFrame, y: Any = None) -> pd.Series:
        """Do what ``fit`` and ``transform`` do, in one pass."""
        X = as_pandas(X)
        self.by_case_ = holds_cases(X)
        observations, self.report_ = self._sequence(X)
        _warn_of_lone_entries(observations)
        remember_rows(self, X)
        self.__dict__.pop("user_order_", None)
        if self.user_order == "auto" and (order := order_of_targets(y, observations.index, X)):
            self.user_order_ = order
        observations = self._in_order(observations, X)
        check_paired(observations, y)
        return observations

    def transform(self, X: pd.DataFrame) -> pd.Series:
        """Cut a log into observations.

        Parameters
        ----------
        X : DataFrame
            The columns ``user``, ``time`` and ``vertex``. If no setting needs the calendar or a
            duration, ``time`` may hold numbers, or be left out to keep the order of the rows. A
            missing vertex becomes a gap.

        Returns
        -------
        Series
            For each user, in the order that ``user_order`` sets, a list of tuples of vertices.
        """
        check_is_fitted(self)
        X = as_pandas(X)
        observations = self._sequence(X)[0]
        warn_if_split(self, X)
        return self._in_order(observations, X)

    def _in_order(self, observations: pd.Series, log: pd.DataFrame) -> pd.Series:
        order = self.__dict__.get("user_order_", self.user_order)
        if order not in ("log", "either"):
            return observations
        positions = in_log_order(observations.index, log)
        if order == "log":
            return observations.iloc[positions]
        if (np.diff(positions) < 0).any():
            warn(
                "Unlike the log of the fit, this one does not list its users in sorted order. The "
                "results are sorted by user, so sort any targets too, or set user_order."
            )
        return observations

    def _sequence(self, log: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
        self._check_settings()
        self._check_log(log, allow_gaps=True)
        codes, vertices = pd.factorize(log["vertex"])
        # Each gap gets a code of its own, since two in a row need not be a repeat.
        n_gaps = np.count_nonzero(codes < 0)
        codes[codes < 0] = len(vertices) + np.arange(n_gaps)
        local, moments = self._read_times(log)
        paths, users, totals = self._cut(log, codes, local, moments)
        labels = vertices.tolist() + [None] * n_gaps
        X = nest(labels, paths.entries, paths.starts, paths.stops, paths.owners, users)
        return X, _report(totals)

    def _cut(
        self, log: pd.DataFrame, codes: Any, local: Any, moments: NDArray[Any]
    ) -> tuple[CutPaths, pd.Index, dict[str, tuple[int, int, int]]]:
        owners, users = rank_labels(log["user"])
        rows = LogRows(
            users=owners,
            vertices=codes,
            moments=moments,
            groups=self._groups(log, local),
            ends=self._ends(log, moments),
            may_restart=self.path_id is not None and local is None,
        )
        totals = {}
        for step, paths in self._stages(rows, local):
            totals[step] = paths.totals()
            if len(paths.starts) == 0:
                raise NothingLeftError(self._explain_empty(totals, local))
        _check_limits(paths, users)
        return paths, users, totals

    def _needs_clock(self, log: pd.DataFrame) -> bool:
        settings = (period_of(self, log), self.timezone, self.start, self.end)
        return any(setting is not None for setting in settings)

    def _check_settings(self) -> None:
        check_flag(self.collapse_repeats, "collapse_repeats")
        check_option(self.user_order, "user_order", ("auto", "sorted", "log"))
        if check_real(self.day_start, "day_start", low=0) >= 24:
            raise ValueError(
                argument("day_start") + f" must be an hour below 24, got {self.day_start}."
            )
        for name in ("path_length", "paths"):
            low = check_integer(getattr(self, f"min_{name}"), f"min_{name}")
            if (high := getattr(self, f"max_{name}")) is not None:
                check_integer(high, f"max_{name}", low=low)
        if self.start is None or self.end is None:
            return
        if check_date(self.start, "start") > check_date(self.end, "end"):
            raise ValueError(setting(start=self.start) + " is after " + setting(end=self.end) + ".")

    def _check_log(self, log: pd.DataFrame, allow_gaps: bool) -> None:
        require_columns(log, ["user", "vertex"], "X", f"{_READ_IT}.")
        check_row_count(len(log), "X")
        columns: list[Hashable] = ["user"] if allow_gaps else ["user", "vertex"]
        if self._needs_clock(log) or self.gap is not None or "time" in log:
            columns.append("time")
            require_columns(log, columns, "X", f"{_READ_IT}.")
            if log["time"].dtype.kind not in ("M" if self._needs_clock(log) else "Mmiuf"):
                raise ValueError(
                    f"Column 'time' has the dtype {log['time'].dtype}, but datetimes are needed. "
                    f"{_READ_IT}, which also takes a DataFrame."
                )
        require_filled(log, columns, f"{_READ_IT}, which drops and counts incomplete rows.")
        if self.path_id is not None:
            remedy = f"To have read_checkins keep it, pass keep={self.path_id!r}."
            require_columns(log, [self.path_id], "X", remedy)
            require_filled(log, [self.path_id], "Fill it in, or drop the row.")

    def _read_times(self, log: pd.DataFrame) -> tuple[Any, NDArray[Any]]:
        """Return local times, moved so that days start at midnight, and times for ordering."""
        if "time" not in log:
            return None, np.arange(len(log))
        if log["time"].dtype.kind != "M":
            return None, log["time"].to_numpy()
        local, utc = read_times(log["time"], None, None)
        if utc is None and "utc" in log and isinstance(log["utc"].dtype, pd.DatetimeTZDtype):
            require_filled(log, ["utc"], "Fill it in, or drop the column.")
            utc = read_times(log["utc"], None, None).utc
        if (zone := check_timezone(self.timezone)) is not None:
            if utc is None:
                raise ValueError(
                    setting(timezone=self.timezone)
                    + " was given, but the log's times have no zone to convert from. Leave it "
                    "out if they are local, or pass it to read_checkins."
                )
            local = wall_clock(utc, zone)
        shift = np.timedelta64(round(float(self.day_start) * 3600), "s")
        return local - shift, local if utc is None else utc

    def _groups(self, log: pd.DataFrame, local: Any) -> list[NDArray[Any]]:
        groups = []
        if self.path_id is not None:
            # Numbered paths are coded by their number, and others by their place in the log.
            ids = log[self.path_id]
            groups.append(pd.factorize(ids, sort=ids.dtype.kind in "iuf")[0])
        if (period := period_of(self, log)) is not None:
            groups.append(period_numbers(local, *check_period(period)))
        return groups

    def _ends(self, log: pd.DataFrame, moments: NDArray[Any]) -> NDArray[Any] | None:
        if self.gap is None or "end_time" not in log:
            return None
        kinds = {log[name].dtype.kind for name in ("time", "end_time")}
        if len(kinds) > 1 and not kinds <= set("iuf"):
            return None
        durations = log["end_time"] - log["time"]
        return np.where(durations.isna(), moments, moments + durations.to_numpy())

    def _stages(self, rows: LogRows, local: Any) -> Iterator[tuple[str, CutPaths]]:
        """Yield the paths of the whole log, and then those left after each filter in use."""
        gap = None if self.gap is None else check_gap(self.gap, rows.moments.dtype)
        yield "log", (paths := rows.cut(gap))
        inside = np.ones(len(rows.users), dtype=bool)
        if self.start is not None:
            inside &= local >= check_date(self.start, "start")
            yield "start", (paths := rows.take(inside).cut(gap))
        if self.end is not None:
            inside &= local < check_date(self.end, "end") + np.timedelta64(1, "D")
            yield "end", (paths := rows.take(inside).cut(gap))
        if self.collapse_repeats:
            yield "collapse_repeats", (paths := paths.without_repeats())
        if self.min_path_length > 1:
            yield "min_path_length", (paths := paths.take(paths.lengths >= self.min_path_length))
        if self.max_path_length is not None:
            yield "max_path_length", (paths := paths.take(paths.lengths <= self.max_path_length))
        if self.min_paths > 1:
            yield "min_paths", (paths := paths.take(paths.n_siblings >= self.min_paths))
        if self.max_paths is not None:
            yield "max_paths", paths.take(paths.n_siblings <= self.max_paths)

    def _explain_empty(self, totals: dict[str, tuple[int, int, int]], local: Any) -> str:
        step = list(totals)[-1]
        hint = "Loosen it."
        if step in ("start", "end"):
            first, last = np.datetime_as_string([local.min(), local.max()], unit="D")
            hint = f"The log runs from {first} to {last}."
        table = _report(totals)[["rows", "paths", "users"]].to_string()
        culprit = setting(**{step: getattr(self, step)})
        return culprit + f" leaves no observations. {hint}\n{table}"


def holds_cases(log: Any) -> bool:
    """Tell whether the reader found the users to be the cases of a process."""
    return getattr(log, "attrs", {}).get("paths") == "case"


def period_of(sequencer: CheckinSequencer, log: pd.DataFrame) -> str | None:
    """Return the calendar period by which this log is cut, if any."""
    if sequencer.period != "auto":
        return sequencer.period
    is_counted = "time" in log and log["time"].dtype.kind in "miuf"
    if is_counted and log["time"].dtype.kind != "m" and log.attrs.get("paths") is None:
        is_counted = log["time"].max() < _LEAST_UNIX_TIME  # Larger ones get an error.
    is_cut = sequencer.gap is not None or sequencer.path_id is not None
    by_case = sequencer.__dict__.get("by_case_", False) or holds_cases(log)
    return None if is_cut or is_counted or by_case else "D"


def _warn_of_lone_entries(observations: pd.Series) -> None:
    lengths = np.fromiter(map(len, chain.from_iterable(observations)), dtype=int)
    if len(lengths) >= _FEW_PATHS and (share := np.mean(lengths == 1)) > 0.5:
        warn(
            f"{share:.0%} of the paths have one entry, and so hold no order. Cut longer "
            "paths with "
            + setting(period="W")
            + ", "
            + setting(period=None)
            + " or "
            + argument("path_id")
            + ", or drop these with "
            + setting(min_path_length=2)
            + "."
        )


def without_filters(sequencer: CheckinSequencer) -> CheckinSequencer:
    defaults = CheckinSequencer().get_params()
    return copy(sequencer).set_params(**{name: defaults[name] for name in FILTERS})


def cut_rows(
    sequencer: CheckinSequencer, log: pd.DataFrame, allow_gaps: bool
) -> tuple[CutPaths, Any, NDArray[Any]]:
    """Cut a log into paths of row numbers, which no vertex can affect.

    Also return each row's time on the clock, or None if it has none, and its time for ordering.
    """
    sequencer._check_settings()
    sequencer._check_log(log, allow_gaps)
    local, moments = sequencer._read_times(log)
    return sequencer._cut(log, np.arange(len(log)), local, moments)[0], local, moments


def _report(totals: dict[str, tuple[int, int, int]]) -> pd.DataFrame:
    left = pd.DataFrame.from_dict(totals, orient="index", columns=["rows", "paths", "users"])
    return left.join((-left.diff()).fillna(0).astype(np.int64).add_suffix("_dropped"))


def _check_limits(paths: CutPaths, users: pd.Index) -> None:
    for sizes, limit, what, remedy in [
        (paths.lengths, MAX_PATH_LENGTH, "entries in one path", "a shorter period, a gap"),
        (paths.n_siblings, MAX_PATHS, "paths", "a longer period, fewer days"),
    ]:
        if sizes.max() > limit:
            setting = "max_paths" if what == "paths" else "max_path_length"
            raise ValueError(
                f"User {listing(users[paths.owners[[sizes.argmax()]]])} has {sizes.max():,} "
                f"{what}, over the limit of {limit:,}. Set {remedy} or {setting}."
            )
