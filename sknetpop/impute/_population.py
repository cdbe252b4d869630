"""How often everybody visits each vertex in each of several contexts.

A context is something known about an entry apart from its label, such as the label before it or
the hour. Each kind of context has a table of counts, which is shrunk towards the overall shares:

    p(vertex | context) = (count(context, vertex) + s * share(vertex)) / (count(context) + s)

The *lift* of a vertex in a context is that probability divided by the vertex's overall share.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sknetpop._core.encoding import GAP
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.impute._entries import Entries
from sknetpop.impute._habits import NO_NEIGHBOUR

#: The number of columns of ``contexts_of``, without times and with them.
N_CONTEXTS = 6
N_TIMED_CONTEXTS = 11
# The columns that hold the label before an entry and the label after it.
_LEFT = 0
_RIGHT = 1
# A context that involves a gap is unknown, and is not counted.
_UNKNOWN = GAP
# Positions further than this from an end of the path share one context.
_MAX_PLACE = 4
# The s above: the overall shares count as this many entries in each context.
_SHRINKAGE = 5
# Jeffreys's prior for the overall shares, which keeps each of them above 0.
_PSEUDO_COUNT = 0.5


def contexts_of(entries: Entries, n_vertices: int) -> IntArray:
    """Number each entry's context of each kind, in the shape (n_entries, n_kinds).

    None of them involves the entry's own label. Saved models hold these numbers, so the way in
    which two values are packed into one must not change.
    """
    # The code n_vertices is a label that the fit did not see, so the next one is free.
    end_of_path = n_vertices + 1

    def neighbours(step: int) -> IntArray:
        labels = entries.neighbours(step)
        return np.where(labels == NO_NEIGHBOUR, end_of_path, labels)

    def pair(first: IntArray, second: IntArray) -> IntArray:
        is_known = (first != _UNKNOWN) & (second != _UNKNOWN)
        return np.where(is_known, first * (n_vertices + 3) + second, _UNKNOWN)

    left = neighbours(-1)
    right = neighbours(1)
    from_start = np.minimum(entries.n_before, _MAX_PLACE)
    from_end = np.minimum(entries.n_after, _MAX_PLACE)
    columns = [
        left,
        right,
        pair(left, right),
        pair(neighbours(-2), left),
        pair(right, neighbours(2)),
        from_start * (_MAX_PLACE + 1) + from_end,
    ]
    if entries.clock is not None:
        hour = (entries.clock % 24).astype(np.int64)
        # The whole part of a log pause is one of the digits 0 to 9.
        pause_before, pause_after = (pauses.astype(np.int64) for pauses in entries.log_pauses)
        columns += [
            2 * hour + entries.is_weekend.astype(np.int64),
            8 * entries.weekdays + hour // 3,  # The week in blocks of three hours.
            10 * pause_before + pause_after,
            pair(pause_before // 2, left),
            pair(pause_after // 2, right),
        ]
    return np.column_stack(columns)


class _ContextTable(NamedTuple):
    """The counts of the vertices in the contexts of one kind."""

    #: The contexts that occur in the data, sorted.
    seen: IntArray
    #: A sparse row of counts for each of those, and a last, empty row for all other contexts.
    counts: Any

    def find_rows(self, contexts: IntArray) -> IntArray:
        rows = np.searchsorted(self.seen, contexts)
        # A context above all that were seen lands past the end, on a value that matches none.
        is_seen = np.append(self.seen, _UNKNOWN - 1)[rows] == contexts
        return np.where(is_seen, rows, len(self.seen))

    def lifts(self, rows: IntArray, counts: FloatArray, shares: FloatArray) -> FloatArray:
        """Return the lifts of vertices with these counts in ``rows``, and these overall shares."""
        totals = self.counts.sum(axis=1)[rows, None]
        return (counts / shares + _SHRINKAGE) / (totals + _SHRINKAGE)


@stored(
    "population",
    {
        "n_vertices": checks.integer(1, size="vertices"),
        "labels": checks.integers("counted", below="vertices", empty=True),
        "contexts": checks.integers("counted", "contexts", low=_UNKNOWN, empty=True),
    },
)
@dataclass(frozen=True, eq=False)
class PopulationCounts:
    """The label and the contexts of each known entry, which are counted when first needed.

    The entries are kept one by one so that ``take`` can leave out a fold.
    """

    n_vertices: int
    labels: IntArray
    contexts: IntArray

    @classmethod
    def from_entries(cls, entries: Entries, n_vertices: int) -> "PopulationCounts":
        is_known = entries.is_known
        return cls(n_vertices, entries.labels[is_known], contexts_of(entries, n_vertices)[is_known])

    def take(self, chosen: Any) -> "PopulationCounts":
        return PopulationCounts(self.n_vertices, self.labels[chosen], self.contexts[chosen])

    @cached_property
    def shares(self) -> FloatArray:
        """The overall share of each vertex."""
        counts = np.bincount(self.labels, minlength=self.n_vertices) + _PSEUDO_COUNT
        return counts / counts.sum()

    @cached_property
    def _tables(self) -> list[_ContextTable]:
        tables = []
        for column in self.contexts.T:
            is_known = column != _UNKNOWN
            seen, rows = np.unique(column[is_known], return_inverse=True)
            counts = sparse.csr_array(
                (np.ones(len(rows)), (rows, self.labels[is_known])),
                shape=(len(seen) + 1, self.n_vertices),
            )
            tables.append(_ContextTable(seen, counts))
        return tables

    def proba_between_neighbours(self, contexts: IntArray) -> FloatArray:
        """Return the probability of every vertex, given the labels on its two sides.

        As in a Markov chain, the two neighbours are independent given the vertex between them. So
        the overall share is multiplied by the lift from each side.
        """
        proba = np.tile(self.shares, (len(contexts), 1))
        for kind in (_LEFT, _RIGHT):
            table = self._tables[kind]
            rows = table.find_rows(contexts[:, kind])
            proba *= table.lifts(rows, table.counts[rows].toarray(), self.shares)
        return proba / proba.sum(axis=1, keepdims=True)

    def log_lifts(self, contexts: IntArray, candidates: IntArray) -> FloatArray:
        """Return the log lift of each candidate, in the shape (n_gaps, n_candidates, n_kinds)."""
        lifts = []
        for kind, table in enumerate(self._tables):
            rows = table.find_rows(contexts[:, kind])
            counts = table.counts[np.repeat(rows, candidates.shape[1]), candidates.ravel()]
            counts = counts.reshape(candidates.shape)
            lifts.append(table.lifts(rows, counts, self.shares[candidates]))
        return np.log(np.stack(lifts, axis=-1))
