"""Move between observations and the flat or indexed forms that pandas holds."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._typing import IntArray, Observation, Observations, Path
from sknetpop.io._ordering import stable_order


def observation_series(observations: Iterable[Observation], users: Any = None) -> pd.Series:
    """Return a Series with one observation in each cell, indexed by ``users`` if given."""
    index = None if users is None else pd.Index(users, name="user", tupleize_cols=False)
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
    entries: NDArray[Any], starts: IntArray, stops: IntArray, owners: IntArray, users: pd.Index
) -> pd.Series:
    """Cut ``entries`` into paths, and gather each run of ``owners`` into an observation."""
    paths = _tuples(entries, starts, stops - starts)
    firsts = run_starts(owners)
    bounds = [*firsts.tolist(), len(paths)]
    observations = map(paths.__getitem__, map(slice, bounds, bounds[1:]))
    return observation_series(observations, users[owners[firsts]])


def _tuples(entries: NDArray[Any], starts: IntArray, lengths: IntArray) -> list[Path]:
    """Build all paths of one length together, as the columns of a matrix."""
    paths = np.empty(len(starts), dtype=object)
    order = stable_order(lengths)
    for chosen in np.split(order, run_starts(lengths[order])[1:]):
        matrix = entries[starts[chosen] + np.arange(lengths[chosen[0]])[:, None]]
        paths[chosen] = np.fromiter(zip(*matrix.tolist(), strict=True), object, len(chosen))
    return paths.tolist()
