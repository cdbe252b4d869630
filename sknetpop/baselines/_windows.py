"""The counts behind a Markov chain of order 2 or more."""

from dataclasses import dataclass

import numpy as np

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.baselines._contexts import ContextChain

#: Longer contexts are almost never seen twice.
MAX_ORDER = 20
# Paths with too many fillings to list are filled this many times, with different choices.
_N_RUNS = 8


def look_back(data: Encoded, order: int, n_vertices: int) -> IntArray:
    """Return each entry and the ``order`` before it. ``n_vertices + 1`` precedes a path."""
    positions = np.arange(len(data.entries)) - np.repeat(data.path_offsets[:-1], data.path_lengths)
    columns = [
        np.where(positions < k, n_vertices + 1, np.roll(data.entries, k)) for k in range(order + 1)
    ]
    return np.column_stack(columns).astype(np.int32)


@stored(
    "markov_windows",
    {
        "n_vertices": checks.integer(size="vertices"),
        "windows": checks.array(np.int32, "windows", "window width"),
        "counts": checks.floats("windows", low=0, high=1e30),
        "smoothing": checks.number(1e-12, 1e12),
    },
    checks.holds(
        lambda x, _: GAP <= x.windows.min() <= x.windows.max() <= x.n_vertices + 1, "hold codes"
    ),
)
@dataclass(frozen=True, eq=False)
class Windows:
    n_vertices: int
    windows: IntArray
    counts: FloatArray
    smoothing: float

    @classmethod
    def count(
        cls, data: Encoded, weights: FloatArray, n_vertices: int, order: int, smoothing: float
    ) -> "Windows":
        windows, inverse = np.unique(
            look_back(data, order, n_vertices), axis=0, return_inverse=True
        )
        return cls(
            n_vertices,
            windows,
            np.bincount(inverse.ravel(), np.repeat(weights, data.sizes)).astype(float),
            smoothing,
        )

    def chain(self, prior_weight: float) -> ContextChain:
        arrays = np.ascontiguousarray(self.windows), np.ascontiguousarray(self.counts, dtype=float)
        return ContextChain(*arrays, self.n_vertices, self.smoothing, prior_weight)

    def proba(self, data: Encoded, prior_weight: float, every_entry: bool) -> FloatArray:
        chain, corpus = self.chain(prior_weight), Corpus(data)
        offsets = np.arange(1, 2 if every_entry else _N_RUNS + 1) * np.sqrt(2) % 1
        total = sum(
            np.concatenate([chain.fill(corpus, i, every_entry, x) for i in range(len(data))])
            for x in offsets
        )
        return total / np.sum(total, axis=1, keepdims=True)
