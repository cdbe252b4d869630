"""The paths of a file, one to a row, and their gathering into observations."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.notices import counted, listing, warn
from sknetpop._core.typing import IntArray
from sknetpop.io import _cleaning
from sknetpop.io._labels import CodedColumn, read_labels
from sknetpop.io._ordering import stable_order
from sknetpop.io._series import nest, run_starts

# TraMineR pads short sequences with the first, and marks a missing state with the second.
_VOID, _WIDE_MARKERS = "%", ["*", "NA"]


@dataclass
class PathRows:
    """The paths of a file, end to end, with what each row says about its own."""

    entries: CodedColumn
    lengths: IntArray
    #: The row numbers, for messages.
    index: Any
    understood: dict[str, Any]
    kept: dict[Hashable, pd.Series]
    users: CodedColumn | None = None
    times: Any = None

    def without_padding(self, na_values: list[str] | None) -> "PathRows":
        markers = _WIDE_MARKERS if na_values is None else na_values
        labels = self.entries.renamed([None if x in markers else x for x in self.entries.texts])
        labels = _cleaning.without_markers(labels, "The table", None if na_values is None else [])
        codes = labels.codes.reshape(len(self.lengths), -1)
        is_void = codes == (labels.texts.index(_VOID) if _VOID in labels.texts else -2)
        is_state = (codes >= 0) & ~is_void
        is_kept = np.logical_or.accumulate(is_state[:, ::-1], axis=1)[:, ::-1] & ~is_void
        self.entries, self.lengths = labels.take(np.flatnonzero(is_kept)), is_kept.sum(axis=1)
        return self

    def gathered(self) -> pd.Series | pd.DataFrame:
        stops, rows = np.cumsum(self.lengths), self._usable_rows()
        if self.users is None:
            owners, users = np.arange(len(rows)), pd.RangeIndex(len(rows))
        else:
            owners, users = pd.factorize(pd.Series(self.users.take(rows).values()))
        order = stable_order(owners, *([] if self.times is None else [self.times[rows]]))
        rows, owners = rows[order], owners[order]
        if np.bincount(owners).max() > MAX_PATHS:
            raise ValueError(
                f"User {listing(users[[np.bincount(owners).argmax()]])} has more paths than the "
                f"limit of {MAX_PATHS:,}. Pass user=False to make each row an observation."
            )
        labels = [
            *CodedColumn(np.arange(len(self.entries.texts)), self.entries.texts).values().tolist(),
            None,
        ]
        codes = np.where(self.entries.codes < 0, len(labels) - 1, self.entries.codes)
        if n_gaps := int(np.sum(self.entries.codes < 0)):
            first = self.index[np.searchsorted(stops, np.argmin(self.entries.codes), side="right")]
            warn(
                f"The paths have {counted(n_gaps, 'gap')}, first in row {first}. Each is read as a "
                "missing entry, None, which only some estimators take in fit."
            )
        X = nest(labels, codes, (stops - self.lengths)[rows], stops[rows], owners, users)
        if self.kept:
            X = X.to_frame("observation")
            for name, column in self.kept.items():
                X[name] = _one_for_each_user(column.iloc[rows], owners)
        X.attrs.update(self.understood)
        return X

    def _usable_rows(self) -> IntArray:
        has_user = np.ones(len(self.lengths), bool) if self.users is None else self.users.codes >= 0
        is_usable = has_user & (self.lengths > 0)
        if not is_usable.any():
            raise ValueError("The file has no row with a path.")
        is_partial = ~is_usable & ((self.lengths > 0) | (has_user & (self.users is not None)))
        if is_partial.any():
            warn(
                f"Dropped {counted(int(is_partial.sum()), 'row')} with no user or no path, first "
                f"at row {self.index[is_partial.argmax()]}."
            )
        if (share := np.mean(self.lengths[is_usable] == 1)) > 0.5:
            warn(
                f"{share:.0%} of the rows are read as a path of one entry. Check columns and "
                "path_sep. With path_sep='', each letter is an entry."
            )
        check_length(self.lengths.max(), self.index[self.lengths.argmax()])
        return np.flatnonzero(is_usable)


def check_length(length: int, row: Any) -> None:
    if length > MAX_PATH_LENGTH:
        raise ValueError(
            f"Row {row} has more entries than the limit of {MAX_PATH_LENGTH:,} for one path. Cut "
            "it."
        )


def _one_for_each_user(column: pd.Series, owners: IntArray) -> Any:
    """Return each user's value, as a number if all are numbers."""
    labels, firsts = read_labels(column, check=False), run_starts(owners)
    if (differs := labels.codes != labels.codes[firsts][owners]).any():
        raise ValueError(
            f"Row {column.index[differs.argmax()]} differs in {column.name!r} from an earlier row "
            "of its user. Pass user=False to make each row an observation."
        )
    values = labels.take(firsts).values()
    if all(re.fullmatch(r"-?(0|[1-9]\d*|(?=\.))(\.\d+)?([eE][-+]?\d+)?", x) for x in labels.texts):
        return pd.to_numeric(values)
    return values
