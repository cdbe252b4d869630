"""Move between observations and the flat or indexed forms that pandas holds."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.typing import IntArray, Observation, Observations
from sknetpop.io._objects import cut_tuples


def observation_series(observations: Iterable[Observation], users: Any = None) -> pd.Series:
    """Return a Series with one observation in each cell, indexed by ``users`` if given."""
    index = None
    if users is not None:
        # pandas would turn the integers among these ids into floats, and round the long ones.
        is_mixed = isinstance(users, list) and {int, float} <= set(map(type, users))
        index = pd.Index(users, object if is_mixed else None, name="user", tupleize_cols=False)
    return pd.Series(np.fromiter(observations, dtype=object), index=index, dtype=object)


def user_ids(X: Observations) -> list[Hashable]:
    """Return the index of a Series, or else the positions."""
    return X.index.tolist() if isinstance(X, pd.Series) else list(range(len(X)))


def run_starts(*keys: Any) -> IntArray:
    """Return the rows at which any of ``keys`` takes a new value."""
    starts = np.zeros(len(keys[0]), dtype=bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(starts)


def nest(
    labels: list[Any],
    codes: IntArray,
    starts: IntArray,
    stops: IntArray,
    owners: IntArray,
    users: pd.Index,
) -> pd.Series:
    """Cut coded entries into paths, and gather each run of ``owners`` into an observation."""
    paths = cut_tuples(labels, *(x.astype(np.int64, copy=False) for x in (codes, starts, stops)))
    firsts = run_starts(owners)
    bounds = [*firsts.tolist(), len(paths)]
    observations = map(paths.__getitem__, map(slice, bounds, bounds[1:]))
    return observation_series(observations, users[owners[firsts]])
