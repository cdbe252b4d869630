"""Join the start and the complete of each activity in a process log."""

from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import counted, listing, warn
from sknetpop._core.typing import IntArray
from sknetpop.io._labels import CodedColumn
from sknetpop.io._ordering import stable_order
from sknetpop.io._series import run_starts

_STARTS, _ENDS = {"start", "started"}, {"complete", "completed", "end"}
#: The standard lifecycle of XES (IEEE 1849), with a few other spellings.
TRANSITIONS = {
    *("schedule", "assign", "reassign", "suspend", "resume", "withdraw", "unknown"),
    *("autoskip", "manualskip", "ate_abort", "pi_abort", "abort_activity", "abort_case"),
    *_STARTS,
    *_ENDS,
}


def join_transitions(
    name: Any, transitions: CodedColumn, users: IntArray, vertices: IntArray, moments: Any
) -> tuple[IntArray, IntArray]:
    """Return a row for each activity, in the order given, and the row that ends it, or -1.

    Each complete ends the oldest open start of its activity. One with no start stands alone.
    """
    texts = [text.lower() for text in transitions.texts]
    steps = np.array([*((x in _STARTS) - (x in _ENDS) for x in texts), -1])[transitions.codes]
    if len(texts) <= 1 or not set(texts) & (_STARTS | _ENDS):
        return np.arange(len(steps)), np.full(len(steps), -1)
    if others := sorted(set(texts) - _STARTS - _ENDS):
        warn(
            f"Dropped {counted(int(np.sum(steps == 0)), 'row')} whose {name!r} is "
            f"{listing(others)}, since only a start or a complete marks an activity. Pass "
            "lifecycle=False to keep every row."
        )
    order = stable_order(users, vertices, moments, -steps)
    steps, groups = steps[order], np.zeros(len(order), dtype=np.int64)
    groups[run_starts(users[order], vertices[order])] = 1
    groups = groups.cumsum()
    balance = pd.Series(steps).groupby(groups).cumsum()
    n_alone = -np.minimum(balance.groupby(groups).cummin(), 0)
    is_alone = (n_alone > n_alone.groupby(groups).shift(fill_value=0)).to_numpy()
    is_start, is_end = steps > 0, (steps < 0) & ~is_alone
    ends = np.full(len(order), -1)
    first_start = np.searchsorted(groups[is_start], groups[is_end])
    rank = np.arange(is_end.sum()) - np.searchsorted(groups[is_end], groups[is_end])
    ends[order[is_start][first_start + rank]] = order[is_end]
    kept = np.sort(order[is_start | is_alone])
    return kept, ends[kept]
