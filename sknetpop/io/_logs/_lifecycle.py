"""Join the start and the complete of each activity in a process log."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.messages import setting
from sknetpop._core.notices import counted, listing, warn
from sknetpop._core.typing import IntArray
from sknetpop.io._labels import CodedColumn
from sknetpop.io._ordering import stable_order
from sknetpop.io._series import run_starts

_STARTS = {"start", "started"}
_COMPLETES = {"complete", "completed", "end"}
_ABORTS = {"ate_abort", "pi_abort", "abort_activity", "abort_case"}
#: The standard lifecycle of XES (IEEE 1849), with a few other spellings.
TRANSITIONS = {
    *("schedule", "assign", "reassign", "suspend", "resume", "unknown"),
    # These end an activity that never started, so they leave any running one alone.
    *("withdraw", "autoskip", "manualskip"),
    *_STARTS,
    *_COMPLETES,
    *_ABORTS,
}


def join_transitions(
    name: Any,
    transitions: CodedColumn,
    users: IntArray,
    vertices: IntArray,
    moments: Any,
    instances: IntArray | None = None,
) -> tuple[IntArray, IntArray]:
    """Return a row for each activity, in the order given, and the row that ends it, or -1.

    A complete or an abort ends the oldest open start of its user, activity and instance. The code
    of an unknown instance is -1. A complete with no start stands alone, and such an abort is
    dropped. A row with no transition counts as a complete.
    """
    texts = [text.lower() for text in transitions.texts]
    if len(texts) <= 1 or not set(texts) & (_STARTS | _COMPLETES):
        return np.arange(len(users)), np.full(len(users), -1)

    def rows_with(kinds: set[str]) -> NDArray[np.bool_]:
        return np.array([*(text in kinds for text in texts), False])[transitions.codes]

    is_start = rows_with(_STARTS)
    is_complete = rows_with(_COMPLETES) | (transitions.codes < 0)
    is_abort = rows_with(_ABORTS)
    # Each row changes the number of running activities by this much.
    changes = is_start.astype(np.int64) - (is_complete | is_abort)
    keys = [users, vertices]
    if instances is not None and (instances >= 0).any():
        keys.append(_usable_instances(users, vertices, instances, changes))
    starts, stops = _pair(keys, moments, changes)
    ends = np.full(len(users), -1)
    ends[starts] = stops
    is_paired = np.zeros(len(users), dtype=bool)
    is_paired[stops] = True

    is_dropped = ~(is_start | is_complete | is_paired)
    if is_dropped.any():
        others = sorted({texts[code] for code in np.unique(transitions.codes[is_dropped])})
        warn(
            f"Dropped {counted(int(is_dropped.sum()), 'row')} whose {name!r} is "
            f"{listing(others)}, since only a start or a complete marks an activity. Pass "
            + setting(lifecycle=False)
            + " to keep every row."
        )
    if n_aborted := int(np.sum(is_abort & is_paired)):
        warn(
            f"Column {name!r} marks {counted(n_aborted, 'start')} as aborted. Each counts as an "
            "activity that ends at its abort."
        )
    kept = np.flatnonzero(is_start | (is_complete & ~is_paired))
    return kept, ends[kept]


def _usable_instances(
    users: IntArray, vertices: IntArray, instances: IntArray, changes: IntArray
) -> IntArray:
    """Forget the instance of a start or an end whose partner may be a row that states none."""
    is_unknown = (instances < 0) & (changes != 0)
    if not is_unknown.any():
        return instances
    has_unknown = pd.Series(is_unknown).groupby([users, vertices]).transform("any")
    balance = pd.Series(changes).groupby([users, vertices, instances]).transform("sum")
    return np.where(has_unknown & (balance != 0), -1, instances)


def _pair(keys: list[IntArray], moments: Any, changes: IntArray) -> tuple[IntArray, IntArray]:
    """Return the rows of starts and of their ends, first in first out among rows of equal keys."""
    order = stable_order(*keys, moments, -changes)
    changes = changes[order]
    groups = np.zeros(len(order), dtype=np.int64)
    groups[run_starts(*(key[order] for key in keys))] = 1
    groups = groups.cumsum()
    # An end has no open start just when it takes the running sum to a new low below zero.
    balance = pd.Series(changes).groupby(groups).cumsum()
    n_alone = -np.minimum(balance.groupby(groups).cummin(), 0)
    is_alone = (n_alone > n_alone.groupby(groups).shift(fill_value=0)).to_numpy()
    is_start = changes > 0
    is_end = (changes < 0) & ~is_alone
    # The k-th of the other ends in a group belongs to its k-th start.
    first_start = np.searchsorted(groups[is_start], groups[is_end])
    rank = np.arange(is_end.sum()) - np.searchsorted(groups[is_end], groups[is_end])
    return order[is_start][first_start + rank], order[is_end]
