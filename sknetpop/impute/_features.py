"""Describe each gap and candidate vertex by numbers that the gap's own label cannot affect."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sknetpop._core.encoding import GAP
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.impute._entries import EDGE, Entries
from sknetpop.impute._habits import HabitCounter
from sknetpop.impute._population import Population, contexts_of

# With more vertices than this, the likeliest are scored one by one and all others as one.
MAX_CANDIDATES = 16
# A first guess covers every vertex, for this many cells at a time, which take 16 MB.
_CELLS_AT_ONCE, _MAX_TARGETS = 1 << 21, 8192
# A person's shares lean on everybody's by this many entries, and in one context on their own.
_TOWARDS_ALL, _TOWARDS_OWN = 3, 1.5
# This part of the first guess ignores the consensus model, so that no vertex is ruled out.
_BESIDE_CONSENSUS = 0.01


class Examples(NamedTuple):
    #: Of shape (n_gaps, n_candidates, n_features). The first feature is the log of a first guess.
    of_pairs: Any
    #: Of shape (n_gaps, n_gap_features).
    of_gaps: Any
    #: The code of each candidate. ``n_vertices`` stands for all that are not listed.
    candidates: IntArray

    def take(self, chosen: Any) -> "Examples":
        return Examples(*(array[chosen] for array in self))


class Describer:
    def __init__(self, entries: Entries, n_vertices: int) -> None:
        self.entries, self.n_vertices = entries, n_vertices
        self.counter = HabitCounter(entries, n_vertices)
        self.contexts = contexts_of(entries, n_vertices)
        self.neighbours = np.column_stack([entries.neighbours(step) for step in (-2, -1, 1, 2)])
        is_known = entries.labels != GAP
        cells = np.ones(is_known.sum()), (entries.owners[is_known], entries.labels[is_known])
        self.visits = sparse.csr_array(cells, shape=(len(entries.data), n_vertices + 1))

    def batches(self, n_targets: int) -> Iterator[slice]:
        size = min(max(1, _CELLS_AT_ONCE // self.n_vertices), _MAX_TARGETS)
        return (slice(start, start + size) for start in range(0, n_targets, size))

    def describe(
        self, targets: IntArray, population: Population, consensus: FloatArray | None
    ) -> tuple[Examples, FloatArray]:
        """Hide each target alone. Also return the first guess, for every vertex."""
        visits = self.visits[self.entries.owners[targets]].toarray()
        # A gap has the code -1, and so falls on the column of unknown labels, which is dropped.
        visits[np.arange(len(targets)), self.entries.labels[targets]] -= 1
        own = visits[:, :-1] + _TOWARDS_ALL * population.shares
        own /= own.sum(axis=1, keepdims=True)
        between = population.between(self.contexts[targets])
        guess = own * np.sqrt(between / population.shares)
        guess /= guess.sum(axis=1, keepdims=True)
        if consensus is not None:
            guess = (1 - _BESIDE_CONSENSUS) * consensus + _BESIDE_CONSENSUS * between

        candidates = np.tile(np.arange(self.n_vertices, dtype=np.int64), (len(targets), 1))
        if self.n_vertices > MAX_CANDIDATES:
            candidates = np.argpartition(-guess, MAX_CANDIDATES - 2)[:, : MAX_CANDIDATES - 1]
        listed = [np.take_along_axis(x, candidates, axis=1) for x in (guess, own, between)]
        of_pairs, of_gaps = self._compare(targets, candidates, population, listed)
        if self.n_vertices > MAX_CANDIDATES:
            rest = np.zeros_like(of_pairs[:, :1])
            rest[:, 0, :3] = np.log(np.maximum(1 - np.sum(listed, axis=2).T, 1e-12))
            rest[:, 0, -1] = 1
            of_pairs = np.concatenate([of_pairs, rest], axis=1)
            candidates = np.column_stack([candidates, np.full(len(targets), self.n_vertices)])
        return Examples(of_pairs, of_gaps, candidates), guess

    def _compare(
        self, targets: IntArray, candidates: IntArray, population: Population, listed: list[Any]
    ) -> tuple[Any, Any]:
        entries, neighbours = self.entries, self.neighbours[targets]
        sums, nearest = self.counter.count(targets, candidates)
        counts, totals, own = sums[:, :-1], sums[:, -1:], listed[1][..., None].astype(np.float32)
        is_found = nearest >= 0
        of_pairs = [
            np.log(np.stack([*listed, population.shares[candidates]], axis=-1)),
            population.log_lifts(self.contexts[targets], candidates),
            np.log((counts / own + _TOWARDS_OWN) / (totals + _TOWARDS_OWN)),
            np.log1p(counts),
            candidates[..., None] == neighbours[:, None],
            is_found / np.sqrt(np.maximum(np.abs(nearest - targets[:, None, None]), 1)),
            is_found & (entries.paths[nearest] == entries.paths[targets, None, None]),
        ]
        of_gaps = [
            np.log1p(totals[:, 0]),
            neighbours == GAP,
            neighbours == EDGE,
            neighbours[:, 1] == neighbours[:, 2],
            np.log1p([entries.before[targets], entries.after[targets]]).T,
        ]
        if entries.clock is not None and entries.elapsed is not None:
            hours = np.abs(entries.elapsed[nearest] - entries.elapsed[targets, None, None])
            of_pairs += [is_found / (1 + hours / scale) for scale in (0.1, 2, 24)]
            angle = 2 * np.pi / 24 * entries.clock[targets, None] * [1, 2, 3, 1 / 7]
            of_gaps += [np.sin(angle), np.cos(angle), entries.clock[targets] // 24 % 7 > 4]
            of_gaps += [pauses[targets] / 3 for pauses in entries.log_pauses]
        of_pairs.append(np.zeros((*candidates.shape, 1)))  # This marks the unlisted vertices.
        return np.concatenate(of_pairs, axis=-1, dtype="f4"), np.column_stack(of_gaps).astype("f4")
