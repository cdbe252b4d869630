"""Predict the known entries of an observation that also has gaps, as if they were hidden.

The known entries are hidden in *turns*. Each turn makes a copy of the observation, in which the
entries of that turn are gaps too, and asks the model to fill it.
"""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

from sknetpop._core.missing import count_gaps, count_known
from sknetpop._core.typing import FloatArray, IntArray, Observation

# Each turn fills all gaps of the observation again. To bound that work, the turns together fill at
# most this many gaps, unless that would leave fewer than _MIN_TURNS.
_MAX_GAPS_IN_ALL_TURNS = 128
_MIN_TURNS = 16
#: Multiples of this number, the golden ratio less 1, spread evenly over the unit interval when they
#: are taken modulo 1, and successive ones lie far apart.
GOLDEN_STEP = (5**0.5 - 1) / 2
# The turn of an entry that is a gap already.
_NO_TURN = -1


def count_turns(observation: Observation) -> int:
    """Return the number of turns, which is one for each known entry if that is affordable."""
    n_known = count_known(observation)
    n_gaps = count_gaps(observation)
    if n_gaps == 0:
        return n_known
    return min(n_known, max(_MAX_GAPS_IN_ALL_TURNS // n_gaps, _MIN_TURNS))


def rows_needed(observation: Observation) -> int:
    """Return how many rows of probabilities ``known_entry_proba`` computes on its way."""
    return count_known(observation) + count_turns(observation) * count_gaps(observation)


def known_entry_proba(
    observations: list[Observation],
    gap_proba: Callable[[list[Observation]], FloatArray],
    n_vertices: int,
) -> FloatArray:
    """Return a row for each known entry, from a function that predicts gaps.

    The entries that share a turn are hidden together. That takes a little from each one's context,
    so it cannot flatter a score.
    """
    copies: list[Observation] = []
    # For each gap of the copies: whether it hides a known entry, and that entry's row.
    is_wanted: list[Any] = []
    rows: list[IntArray] = []
    n_rows = 0
    for observation in observations:
        labels = list(chain.from_iterable(observation))
        is_known = np.array([label is not None for label in labels])
        n_known = int(is_known.sum())
        turn_of_entry = np.full(len(labels), _NO_TURN)
        turn_of_entry[is_known] = _assign_turns(n_known, count_turns(observation))
        row_of_entry = n_rows + np.cumsum(is_known) - 1
        n_rows += n_known
        for turn in np.unique(turn_of_entry[is_known]):
            is_hidden = turn_of_entry == turn
            copies.append(_hide(observation, is_hidden))
            is_wanted.append(is_hidden[is_hidden | ~is_known])
            rows.append(row_of_entry[is_hidden])

    proba = np.empty((n_rows, n_vertices))
    if copies:
        proba[np.concatenate(rows)] = np.asarray(gap_proba(copies))[np.concatenate(is_wanted)]
    return proba


def _hide(observation: Observation, is_hidden: Any) -> Observation:
    """Return a copy with a gap wherever the mask, which is in reading order, is True."""
    flags = iter(is_hidden.tolist())
    return [tuple([None if next(flags) else label for label in path]) for path in observation]


def _assign_turns(n_known: int, n_turns: int) -> IntArray:
    """Return the turn of each known entry.

    The entries of a turn should lie far apart. A fixed period could match the length of the paths,
    and so hide the same position in all of them. The golden step has no period.
    """
    if n_turns == n_known:
        return np.arange(n_known)
    return (np.arange(n_known) * GOLDEN_STEP % 1 * n_turns).astype(np.int64)
