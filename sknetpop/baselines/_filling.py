"""Probabilities of missing entries from log weights, and from laws on steps."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.baselines._steps import StepLaw, StepSolver

# One number is tuned well on this many probabilities, and the search stays well under a second.
_CELLS_FOR_TUNING = 500_000
# Gaps that cannot be listed get this many Gibbs runs in all, and at least so many under each law.
_RUNS = 100
_LEAST_RUNS = 12
_SHARPNESS_RANGE = 0.01, 8
#: The check of a stored sharpness.
SHARPNESS = checks.number(*_SHARPNESS_RANGE)


def hidden_proba(laws: Iterable[StepLaw], data: Encoded) -> FloatArray:
    """Hide each entry in turn, and average over the laws."""
    corpus = Corpus(data)
    return _normalised(softmax(StepSolver(x, Meter()).hide_each(corpus), axis=1) for x in laws)


def hidden_blocks(laws: list[StepLaw], data: Encoded, n_rows: int) -> Iterator[FloatArray]:
    """Yield the result of ``hidden_proba``, for at most ``n_rows`` entries at a time."""
    solvers = [StepSolver(law, Meter()) for law in laws]
    n_entries = len(data.entries)
    for start in range(0, n_entries, n_rows):
        # Take the observations that hold this block's entries, and find the block within them.
        ends = [start, min(start + n_rows, n_entries) - 1]
        first, last = np.searchsorted(data.entry_offsets, ends, side="right") - 1
        corpus = Corpus(data.take(slice(first, last + 1)))
        offset = start - data.entry_offsets[first]
        rows = slice(offset, offset + n_rows)
        yield _normalised(softmax(x.hide_each(corpus, rows), axis=1) for x in solvers)


def gap_proba(laws: Iterable[StepLaw], data: Encoded, n_laws: int = 1) -> FloatArray:
    """Fill each observation's gaps jointly, and average over the laws."""
    corpus = Corpus(data)

    def under(k: int, law: StepLaw) -> FloatArray:
        # Sampling stands in for a sum here. A fixed seed makes it a function of the observation.
        solver, n_runs = StepSolver(law, Meter()), max(_LEAST_RUNS, _RUNS // n_laws)
        rows = [
            solver.fill(corpus, i, n_runs, Stream(np.random.default_rng(k)))
            for i in range(len(data))
        ]
        return _normalised([np.concatenate(rows)])

    return _normalised(under(k, law) for k, law in enumerate(laws))


def _normalised(terms: Iterable[FloatArray]) -> FloatArray:
    total = np.asarray(sum(terms))
    return total / total.sum(axis=1, keepdims=True)


def thin_out(data: Encoded, weights: FloatArray, n_vertices: int) -> tuple[Encoded, FloatArray]:
    """Return evenly spaced observations, enough to tune one number, and each entry's weight."""
    chosen = slice(None, None, 1 + n_vertices * len(data.entries) // _CELLS_FOR_TUNING)
    return data.take(chosen), np.repeat(weights[chosen], data.sizes[chosen])


def fit_sharpness(logits: FloatArray, truth: IntArray, weights: FloatArray) -> float:
    """Return the factor on ``logits`` that best predicts the true codes, from 0.01 to 8."""

    def loss(factor: float) -> float:
        return -np.sum(weights * log_softmax(factor * logits, axis=1)[np.arange(len(truth)), truth])

    return float(minimize_scalar(loss, bounds=_SHARPNESS_RANGE, options={"xatol": 1e-3}).x)
