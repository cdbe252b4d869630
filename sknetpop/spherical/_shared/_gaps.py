"""Gaps in the training data: their provisional labels, and what a chain's state holds of them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distributions._api import stored_gammas

# The provisional labels are chosen among this many candidates at a time, which take 16 MB.
_CANDIDATES_AT_ONCE = 1 << 21
# This is added to the count of each vertex, so that none has a share of 0.
_PSEUDOCOUNT = 0.5


@stored(
    "gap_state",
    {
        "labels": checks.integers("gaps", below="vertices", dtype=np.int32),
        "seed_gammas": stored_gammas("seed gammas"),
    },
)
@dataclass(frozen=True, eq=False)
class GapState:
    """The part of a chain's state that concerns the gaps."""

    #: The label of each gap, in reading order.
    labels: NDArray[np.int32]
    #: For each mode of the state, the gamma with which it fills gaps. See ``LatentGaps``.
    seed_gammas: FloatArray


#: The check of a state's field for gaps, which is None if the data are complete.
STORED_GAPS = checks.nullable(record(GapState))


def has_gap(observation: Coded) -> bool:
    return any(GAP in path for path in observation)


def with_labels(recorded: list[Coded], labels: NDArray[np.int32]) -> Encoded:
    """Put the labels into the gaps, in reading order."""
    data = Encoded.from_coded(recorded)
    entries = data.entries.copy()
    entries[entries == GAP] = labels
    return replace(data, entries=entries)


def provisional_labels(
    recorded: list[Coded], weights: FloatArray, n_vertices: int
) -> NDArray[np.int32]:
    """Give each gap its likeliest label between its neighbours, under a first-order Markov chain.

    By Bayes' rule, P(label | before, after) is proportional to
    P(label | before) * P(label | after) / P(label).

    The samplers take their starts and their proposals from data that are filled in this way. The
    posterior depends on these labels only through the default centre of the prior.
    """
    data = Encoded.from_coded(recorded)
    entries = data.entries
    entry_weights = np.repeat(weights, data.sizes)
    is_known = entries != GAP
    shares = np.bincount(entries[is_known], entry_weights[is_known], n_vertices) + _PSEUDOCOUNT
    shares /= shares.sum()

    # The neighbour of a path's first or last entry gets a code of its own.
    edge_of_path = n_vertices
    before = np.roll(entries, 1)
    before[data.path_offsets[:-1]] = edge_of_path
    after = np.roll(entries, -1)
    after[data.path_offsets[1:] - 1] = edge_of_path

    def count_beside(neighbours: NDArray[np.int32]) -> sparse.csr_array:
        """Count the labels beside each neighbour. GAP is -1, and indexes a last, empty row."""
        is_counted = is_known & (neighbours != GAP)
        cells = neighbours[is_counted], entries[is_counted]
        shape = n_vertices + 2, n_vertices
        return sparse.csr_array((entry_weights[is_counted], cells), shape=shape)

    counts_given_before = count_beside(before)
    counts_given_after = count_beside(after)

    # Gaps with the same two neighbours get the same label, so each such context is scored once.
    contexts, context_of_gap = np.unique(
        np.column_stack([before, after])[~is_known], axis=0, return_inverse=True
    )
    n_batches = 1 + len(contexts) * n_vertices // _CANDIDATES_AT_ONCE
    best = []
    for batch in np.array_split(contexts, n_batches):
        given_before = counts_given_before[batch[:, 0]].toarray() + shares
        given_after = counts_given_after[batch[:, 1]].toarray() + shares
        best.append((given_before * given_after / shares).argmax(axis=1))
    return np.concatenate(best)[context_of_gap.ravel()].astype(np.int32)
