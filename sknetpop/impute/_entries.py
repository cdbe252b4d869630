"""The entries of a sample as flat arrays, with the position and perhaps the time of each.

The *owner* of an entry is the observation that holds it, which in a log is a user.
"""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.typing import FloatArray, IntArray, Observation
from sknetpop.impute._habits import NO_NEIGHBOUR, SATURDAY
from sknetpop.preprocessing import CheckinSequencer
from sknetpop.preprocessing._api import cut_rows

# Longer pauses are cut to this many hours. An owner's first and last entries have such a pause on
# their open side.
_LONGEST_PAUSE = 200
# Times count from a Monday's midnight, so that the hour and the weekday follow by division.
_MONDAY = np.datetime64("1970-01-05")
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True, eq=False)
class Entries:
    """Observations in which every array has one value for each entry, in reading order."""

    data: Encoded
    #: Hours since a Monday's midnight on the local clock, or None if times are not used.
    clock: FloatArray | None = None
    #: The same on a clock that never jumps, for the time between two entries.
    elapsed: FloatArray | None = None
    #: A hash of each entry's user and time, if the entries come from a log.
    row_hashes: IntArray | None = None

    @property
    def labels(self) -> Any:
        """The code of each entry's vertex, or ``GAP``."""
        return self.data.entries

    @property
    def is_known(self) -> Any:
        return self.labels != GAP

    @cached_property
    def keys(self) -> IntArray:
        """A number by which each entry is recognised in a later call, whatever its label.

        Plain observations have no users or times. Their key is a checksum of the shape of the whole
        sample in the high bits, and the position of the entry in the low ones.
        """
        if self.row_hashes is not None:
            return self.row_hashes
        shape = np.concatenate([self.data.path_lengths, [0], self.data.path_counts])
        checksum = zlib.crc32(shape.astype("<i8").tobytes())
        return (checksum << 31) + np.arange(len(self.labels))

    def with_labels(self, labels: Any) -> "Entries":
        return replace(self, data=replace(self.data, entries=labels.astype(np.int32)))

    def hiding(self, is_hidden: Any) -> "Entries":
        """Return a copy with a gap wherever the mask is True."""
        return self.with_labels(np.where(is_hidden, GAP, self.labels))

    @cached_property
    def owners(self) -> IntArray:
        """The index of each entry's observation."""
        return np.repeat(np.arange(len(self.data)), self.data.sizes)

    @cached_property
    def paths(self) -> IntArray:
        """The index of each entry's path, counted through the whole sample."""
        return np.repeat(np.arange(len(self.data.path_lengths)), self.data.path_lengths)

    @cached_property
    def n_before(self) -> IntArray:
        """The number of entries that precede each one in its path."""
        return np.arange(len(self.paths)) - self.data.path_offsets[self.paths]

    @cached_property
    def n_after(self) -> IntArray:
        """The number of entries that follow each one in its path."""
        return self.data.path_lengths[self.paths] - self.n_before - 1

    def neighbours(self, step: int) -> IntArray:
        """Return the label ``step`` entries later in the same path, or ``NO_NEIGHBOUR``."""
        is_inside = self.n_after >= step if step > 0 else self.n_before >= -step
        return np.where(is_inside, np.roll(self.labels, -step), NO_NEIGHBOUR).astype(np.int64)

    @cached_property
    def weekdays(self) -> IntArray:
        """The day of the week of each entry, with 0 for Monday."""
        assert self.clock is not None
        return (self.clock // 24 % 7).astype(np.int64)

    @cached_property
    def is_weekend(self) -> Any:
        return self.weekdays >= SATURDAY

    @cached_property
    def log_pauses(self) -> tuple[FloatArray, FloatArray]:
        """The log of 1 + the minutes since the owner's previous entry, and until the next."""
        assert self.elapsed is not None
        hours_before = np.minimum(np.abs(np.diff(self.elapsed, prepend=0)), _LONGEST_PAUSE)
        hours_before[self.data.entry_offsets[:-1]] = _LONGEST_PAUSE
        hours_after = np.roll(hours_before, -1)
        return np.log1p(60 * hours_before), np.log1p(60 * hours_after)


def as_observations(data: Encoded) -> list[Observation]:
    """Return observations whose labels are their codes, with None for each gap."""
    return [
        [tuple([None if code == GAP else code for code in path]) for path in observation]
        for observation in data.to_coded()
    ]


def read_log(
    log: pd.DataFrame, sequencer: CheckinSequencer, use_time: bool
) -> tuple[Entries, IntArray]:
    """Cut a log into paths, and return their entries and the position of each one's row.

    Every entry is a gap. The caller encodes the vertices, and adds them by ``with_labels``.
    """
    paths, local_times, moments = cut_rows(sequencer, log, allow_gaps=True)
    rows = paths.flat_entries()
    data = Encoded(
        entries=np.full(len(rows), GAP, dtype=np.int32),
        path_offsets=np.append(0, np.cumsum(paths.lengths)),
        observation_offsets=np.flatnonzero(np.diff(paths.owners, prepend=-1, append=-1)),
    )
    hashes = _hash_rows(log["user"].iloc[rows], moments[rows])
    if local_times is None or not use_time:
        return Entries(data, row_hashes=hashes), rows
    clock = (local_times[rows] - _MONDAY) / _HOUR
    elapsed = (moments[rows] - _MONDAY) / _HOUR
    return Entries(data, clock, elapsed, hashes), rows


def _hash_rows(users: pd.Series, moments: Any) -> IntArray:
    """Hash each user and time. Only hashes are kept, so a saved model does not list its users."""
    if moments.dtype.kind in "mM":
        # A common unit gives a time the same hash whatever the resolution of its column.
        moments = moments.astype(f"{moments.dtype.kind}8[ms]").astype(np.int64)
    columns = pd.DataFrame({"user": users.astype(str).to_numpy(), "time": moments.astype(float)})
    return pd.util.hash_pandas_object(columns, index=False).to_numpy().view(np.int64)
