"""Sort the rows of a log."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.typing import IntArray


def rank_labels(values: Any) -> tuple[IntArray, pd.Index]:
    """Code labels in sorted order if they can be compared, else in order of appearance."""
    values = pd.Series(values, copy=False)
    try:
        return pd.factorize(values, sort=True)
    except TypeError:
        return pd.factorize(values)


def stable_order(*keys: NDArray[Any]) -> IntArray:
    """Order rows by the first key, then by the next, and so on. Ties keep their order."""
    keys = tuple(key.view(np.int64) if key.dtype.kind == "M" else key for key in keys)
    # Most logs come sorted by their last keys, and a check costs far less than a sort.
    in_order = np.ones(max(len(keys[0]) - 1, 0), dtype=bool)
    n_needed = len(keys)
    for k, key in reversed(list(enumerate(keys))):
        in_order = (key[:-1] < key[1:]) | ((key[:-1] == key[1:]) & in_order)
        if in_order.all():
            n_needed = k
    if n_needed == 0:
        return np.arange(len(keys[0]))
    return np.lexsort([_narrowed(key) for key in reversed(keys[:n_needed])])


def _narrowed(key: NDArray[Any]) -> NDArray[Any]:
    """Use 16 bits where they suffice, since NumPy sorts those in linear time."""
    if key.dtype.kind == "i" and int(key.max()) - int(key.min()) < 2**16:
        return (key - key.min()).astype(np.uint16)
    return key
