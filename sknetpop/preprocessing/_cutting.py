"""A log as flat arrays, and the paths cut from it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.typing import IntArray
from sknetpop.io._api import run_starts, stable_order


@dataclass(frozen=True)
class CutPaths:
    """Path ``j`` belongs to ``owners[j]`` and visits ``entries[starts[j]:stops[j]]``.

    The paths are in order of owner, and then of time.
    """

    entries: IntArray
    starts: IntArray
    stops: IntArray
    owners: IntArray

    @property
    def lengths(self) -> IntArray:
        return self.stops - self.starts

    @property
    def n_siblings(self) -> IntArray:
        """For each path, how many paths its owner has."""
        return np.bincount(self.owners)[self.owners]

    def flat_entries(self) -> IntArray:
        """Return the entries of the paths, end to end."""
        skipped = np.repeat(self.stops - np.cumsum(self.lengths), self.lengths)
        return self.entries[np.arange(len(skipped)) + skipped]

    def totals(self) -> tuple[int, int, int]:
        """Count the entries, the paths and the users."""
        return int(self.lengths.sum()), len(self.starts), len(run_starts(self.owners))

    def take(self, chosen: Any) -> "CutPaths":
        return CutPaths(self.entries, self.starts[chosen], self.stops[chosen], self.owners[chosen])

    def without_repeats(self) -> "CutPaths":
        """Keep the first entry of each run of one vertex within a path."""
        kept = np.zeros(len(self.entries), dtype=bool)
        kept[run_starts(self.entries)] = kept[self.starts] = True
        before = np.concatenate([[0], np.cumsum(kept)])
        return CutPaths(self.entries[kept], before[self.starts], before[self.stops], self.owners)


@dataclass(frozen=True)
class LogRows:
    """The rows of a log. Two rows can share a path only if they agree on all ``groups``."""

    users: IntArray
    vertices: IntArray
    moments: NDArray[Any]
    groups: list[IntArray]
    #: When each row's stay is over, if that is known.
    ends: NDArray[Any] | None = None
    #: Whether the clock could start again in each group, as it can if it counts steps or seconds.
    may_restart: bool = False

    def take(self, chosen: Any) -> "LogRows":
        groups = [group[chosen] for group in self.groups]
        ends = None if self.ends is None else self.ends[chosen]
        return replace(
            self,
            users=self.users[chosen],
            vertices=self.vertices[chosen],
            moments=self.moments[chosen],
            groups=groups,
            ends=ends,
        )

    def cut(self, gap: Any) -> CutPaths:
        """Start a path at each new user or group, and after each pause longer than ``gap``."""
        order = stable_order(self.users, *self.groups, self.moments)
        rows = self if (order[:-1] < order[1:]).all() else self.take(order)
        keys = [rows.users, *rows.groups]
        if gap is not None:
            ends = rows.moments
            if rows.ends is not None:  # A long stay can outlast those that start after it.
                runs = np.searchsorted(run_starts(*keys), np.arange(len(order)), side="right")
                ends = pd.Series(rows.ends).groupby(runs).cummax().to_numpy()
            keys.append(np.cumsum(rows.moments - np.roll(ends, 1) > gap))
        starts = run_starts(*keys)
        stops = np.append(starts, len(order))[1:]
        paths = CutPaths(rows.vertices, starts, stops, rows.users[starts])
        by_time = stable_order(paths.owners, rows.moments[starts], order[starts])
        if self.may_restart and _mostly_overlap(paths.take(by_time), rows.moments):
            return paths  # The times of different groups cannot be compared, so the groups decide.
        return paths.take(by_time)


def _mostly_overlap(paths: CutPaths, moments: NDArray[Any]) -> bool:
    """Tell whether most paths start before the end of their owner's path before."""
    has_same_owner = paths.owners[1:] == paths.owners[:-1]
    overlaps = moments[paths.starts[1:]] < moments[paths.stops[:-1] - 1]
    return bool(2 * np.count_nonzero(overlaps & has_same_owner) > np.count_nonzero(has_same_owner))
