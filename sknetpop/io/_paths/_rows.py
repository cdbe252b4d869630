"""The paths of a file, one to a row, and their gathering into observations."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.messages import Refusal, argument, setting
from sknetpop._core.notices import counted, listing, warn
from sknetpop._core.typing import IntArray
from sknetpop.io import _cleaning
from sknetpop.io._labels import CodedColumn, read_labels
from sknetpop.io._ordering import stable_order
from sknetpop.io._series import nest, run_starts

# TraMineR pads short sequences with the first, and marks a missing state with the second.
_VOID, _MISSING_STATES = "%", ["*", "NA"]
# With a leading zero, as in 007, digits are a code and no number.
_NUMBER = re.compile(r"-?(0|[1-9]\d*|(?=\.))(\.\d+)?([eE][-+]?\d+)?")


@dataclass
class PathRows:
    """The paths of a file, end to end, with what each row says about its own."""

    entries: CodedColumn
    lengths: IntArray
    #: The row numbers, for messages.
    index: Any
    kept: dict[Hashable, pd.Series] = field(default_factory=dict)
    #: Rows with one user are the paths of one observation.
    users: CodedColumn | None = None
    #: Without users, each row is an observation, and these name them.
    row_names: CodedColumn | None = None
    #: The values that order the paths of one user, by column, from the largest unit.
    order: dict[Hashable, Any] = field(default_factory=dict)
    #: Whether to say so if they change the order of the file.
    is_order_assumed: bool = False
    #: The values of unused columns that could order the paths too.
    order_rivals: dict[Hashable, Any] = field(default_factory=dict)
    #: Which rows hold anything, so that their loss is worth a warning. By default all do.
    is_filled: Any = True

    def mark_missing_states(self, na_values: list[str] | None) -> None:
        """Follow TraMineR: drop its padding, and the missing states at the end of a path."""
        markers = _MISSING_STATES if na_values is None else na_values
        labels = self.entries.renamed([None if x in markers else x for x in self.entries.texts])
        if na_values is None:
            labels = _cleaning.without_markers(labels, "The table", None)
        is_kept = np.ones(len(labels.codes), dtype=bool)
        if _VOID in labels.texts:
            is_kept = labels.codes != labels.texts.index(_VOID)
        stops = np.cumsum(self.lengths)
        blanks = np.flatnonzero(~is_kept | (labels.codes < 0))
        if len(blanks):
            # A blank is padding if the blanks from it on are enough to fill the rest of its path.
            blank_stops = np.searchsorted(blanks, stops)
            n_blanks = np.diff(blank_stops, prepend=0)
            is_padding = blanks - np.arange(len(blanks)) == np.repeat(stops - blank_stops, n_blanks)
            is_kept[blanks[is_padding]] = False
            kept = np.flatnonzero(is_kept)
            labels = labels.take(kept)
            self.lengths = np.diff(np.searchsorted(kept, stops), prepend=0)
        self.entries = labels

    def gathered(self) -> pd.Series | pd.DataFrame:
        """Return the observations, in a DataFrame if columns are kept."""
        stops, rows = np.cumsum(self.lengths), self._usable_rows()
        if self.users is not None:
            owners, users = pd.factorize(pd.Series(self.users.take(rows).values()))
        elif self.row_names is not None:
            owners, users = np.arange(len(rows)), pd.Index(self.row_names.take(rows).values())
        else:
            owners, users = np.arange(len(rows)), pd.RangeIndex(len(rows))
        order = stable_order(owners, *(values[rows] for values in self.order.values()))
        rows, owners = rows[order], owners[order]
        n_paths = np.bincount(owners)
        if n_paths.max() > MAX_PATHS:
            raise Refusal(
                f"User {listing(users[[n_paths.argmax()]])} has more paths than the limit of "
                f"{MAX_PATHS:,}. Each row can be an observation instead.",
                [{"user": False}],
            )
        self._warn_of_order(rows, owners)
        texts = self.entries.texts
        labels = [*pd.Index(CodedColumn(np.arange(len(texts)), texts).values()).tolist(), None]
        is_gap = self.entries.codes < 0
        codes = np.where(is_gap, len(labels) - 1, self.entries.codes)
        if n_gaps := int(is_gap.sum()):
            first = self.index[np.searchsorted(stops, is_gap.argmax(), side="right")]
            warn(
                f"The paths have {counted(n_gaps, 'gap')}, first in row {first}. Each is read as a "
                "missing entry, None, which only some estimators take in fit."
            )
        X = nest(labels, codes, (stops - self.lengths)[rows], stops[rows], owners, users)
        if self.kept:
            X = X.to_frame("observation")
            for name, column in self.kept.items():
                X[name] = _one_for_each_user(column.iloc[rows], owners)
        return X

    def _warn_of_order(self, rows: IntArray, owners: IntArray) -> None:
        """``rows`` are in their final order. Say if a guess changed it, or another would."""
        is_tied = owners[1:] == owners[:-1]
        if self.is_order_assumed and (is_tied & (np.diff(rows) < 0)).any():
            warn(
                f"Each user's paths are put in the order of {listing(self.order)}, which is not "
                "that of the file. Name a column with "
                + argument("time")
                + " to confirm, or pass "
                + setting(time=False)
                + " to keep the order of the file."
            )
        # A rival may overrule a guess, but only breaks the ties of a column of dates.
        if not self.is_order_assumed:
            for values in self.order.values():
                is_tied &= values[rows[1:]] == values[rows[:-1]]
        for name, values in self.order_rivals.items():
            falls = is_tied & (values[rows[1:]] < values[rows[:-1]])
            if falls.any():
                warn(
                    f"Column {name!r} is not used, but would give a user's paths another order, "
                    f"first at row {self.index[rows[falls.argmax() + 1]]}. Pass "
                    + setting(time=name)
                    + " to follow it, or "
                    + setting(time=False)
                    + " to keep the order of the file."
                )
                return

    def _usable_rows(self) -> IntArray:
        has_path = self.lengths > 0
        is_usable = has_path if self.users is None else has_path & (self.users.codes >= 0)
        if not is_usable.any():
            raise ValueError("The file has no row with a path.")
        is_dropped = ~is_usable & (has_path | self.is_filled)
        if is_dropped.any():
            lack = "a blank path" if self.users is None else "no user or no path"
            warn(
                f"Dropped {counted(int(is_dropped.sum()), 'row')} with {lack}, first at row "
                f"{self.index[is_dropped.argmax()]}."
            )
        check_length(self.lengths.max(), self.index[self.lengths.argmax()])
        return np.flatnonzero(is_usable)

    def warn_if_unsplit(self, layout: str) -> None:
        lengths = self.lengths[self.lengths > 0]
        if not len(lengths) or (share := np.mean(lengths == 1)) <= 0.5:
            return
        problem = f"{share:.0%} of the rows are read as a path of one entry. Check "
        if layout == "wide":
            warn(problem + argument("columns") + ".")
        else:
            if layout == "cell":
                problem = problem + argument("columns") + " and "
            warn(
                problem
                + argument("path_sep")
                + ". With "
                + setting(path_sep="")
                + ", each letter is an entry."
            )


def check_length(length: int, row: Any) -> None:
    if length > MAX_PATH_LENGTH:
        raise ValueError(
            f"Row {row} has more entries than the limit of {MAX_PATH_LENGTH:,} for one path. Cut "
            "it."
        )


def _one_for_each_user(column: pd.Series, owners: IntArray) -> Any:
    """Return each user's value, as a number if all are numbers. ``owners`` count up from 0."""
    labels, firsts = read_labels(column, check=False), run_starts(owners)
    if (differs := labels.codes != labels.codes[firsts][owners]).any():
        raise Refusal(
            f"Row {column.index[differs.argmax()]} differs in {column.name!r} from an earlier row "
            "of its user, so no one value can be kept. Each row can be an observation instead.",
            [{"user": False}],
        )
    values = labels.take(firsts).values()
    if all(map(_NUMBER.fullmatch, labels.texts)):
        return pd.to_numeric(values)
    return values
