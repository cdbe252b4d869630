"""Convert between observations and tidy DataFrames, which have a row for each entry."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.messages import setting
from sknetpop._core.notices import first_cell, listing
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import Observations
from sknetpop._core.validation import check_observations, describe
from sknetpop.io._ordering import stable_order
from sknetpop.io._series import nest, observation_series, run_starts, user_ids


def observations_to_frame(X: Observations) -> pd.DataFrame:
    """Lay observations out as a table with one row for each entry.

    Parameters
    ----------
    X : sequence of observations
        The index of a Series gives the users. Otherwise they are numbered from 0.

    Returns
    -------
    DataFrame
        The columns ``user``, ``path``, ``position`` and ``vertex``. Paths within a user, and
        positions within a path, count from 0.

    Examples
    --------
    >>> from sknetpop.io import observations_to_frame
    >>> observations_to_frame([[("Home", "Work"), ("Food",)]])
       user  path  position vertex
    0     0     0         0   Home
    1     0     0         1   Work
    2     0     1         0   Food
    """
    observations = check_observations(X, allow_missing=True)
    if isinstance(X, pd.Series) and not X.index.is_unique:
        raise ValueError(
            f"The index of X repeats {listing(X.index[X.index.duplicated()][:1])}, so those "
            "observations would merge. Pass X.reset_index(drop=True)."
        )
    rows = [
        (user, j, k, label)
        for user, observation in zip(user_ids(X), observations, strict=True)
        for j, path in enumerate(observation)
        for k, label in enumerate(path)
    ]
    frame = pd.DataFrame(rows, columns=["user", "path", "position", "vertex"], dtype=object)
    # Beside a gap or a float, pandas would turn integer labels into floats.
    exact = [name for name in frame if frame[name].infer_objects().dtype.kind != "f"]
    frame[exact] = frame[exact].infer_objects()
    return frame


def observations_from_frame(
    frame: pd.DataFrame,
    *,
    user: Hashable = "user",
    path: Hashable = "path",
    position: Hashable | None = "position",
    vertex: Hashable = "vertex",
) -> pd.Series:
    """Gather a table with one row for each entry into observations.

    Parameters
    ----------
    frame : DataFrame
        The entries, in any order. An empty vertex is a missing entry.
    user, path, position, vertex : str
        The names of the columns. ``position`` orders the entries of a path, and None keeps the
        order of the rows. Paths are ordered by their numbers or dates, or else by first row.

    Returns
    -------
    Series
        The observations, indexed by user in order of first appearance.

    Examples
    --------
    >>> import pandas as pd
    >>> from sknetpop.io import observations_from_frame
    >>> frame = pd.DataFrame({"user": "ann", "path": [0, 0, 1], "vertex": ["Home", "Work", "Food"]})
    >>> observations_from_frame(frame, position=None).to_dict()
    {'ann': [('Home', 'Work'), ('Food',)]}
    """
    keys = [user, path] if position is None else [user, path, position]
    require_columns(frame, [*keys, vertex], "frame", "Name the columns in the arguments.")
    require_filled(frame, keys, "Fill it in, or drop the row.")
    owners, users = pd.factorize(frame[user])
    paths = _path_keys(frame[path], owners)
    if position is None:
        order = stable_order(owners, paths)
    else:
        order = stable_order(owners, paths, _positions(frame, keys))
    starts = run_starts(owners[order], paths[order])
    labels = frame[vertex].astype(object)
    entries, stops = labels.where(labels.notna(), None).tolist(), np.append(starts[1:], len(order))
    X = nest(entries, order, starts, stops, owners[order][starts], users)
    return observation_series(check_observations(X, allow_missing=True), X.index)


def require_columns(frame: Any, columns: Iterable[Hashable], name: str, remedy: str) -> None:
    """Raise unless ``frame`` is a DataFrame with rows, and with each of ``columns`` once."""
    if not isinstance(frame, pd.DataFrame):
        raise InputTypeError(f"{name} must be a pandas DataFrame, got {describe(frame)}. {remedy}")
    for column in columns:
        if (n := frame.columns.tolist().count(column)) != 1:
            raise ValueError(
                f"{name} has {'several columns' if n else 'no column'} {column!r}. Its columns "
                f"are {listing(frame.columns)}. {remedy}"
            )
    if len(frame) == 0:
        raise ValueError(f"{name} has no rows.")


def require_filled(frame: pd.DataFrame, columns: Iterable[Hashable], remedy: str) -> None:
    for column in columns:
        if (empty := frame[column].isna()).any():
            raise ValueError(f"{first_cell(frame[column], empty)}, but a value is needed. {remedy}")


def _path_keys(column: pd.Series, owners: Any) -> Any:
    if column.dtype.kind in "iufmM":
        return pd.factorize(column, sort=True)[0]
    # Sorting text would put "path 10" before "path 2".
    return pd.factorize(pd.factorize(column)[0] * len(owners) + owners)[0]


def _positions(frame: pd.DataFrame, keys: list[Hashable]) -> Any:
    column = frame[keys[-1]]
    if column.dtype.kind not in "iufmM":
        raise ValueError(f"Column {column.name!r} must hold numbers or times, not {column.dtype}.")
    if (repeated := frame.duplicated(keys)).any():
        raise ValueError(
            f"{first_cell(column, repeated)}, a position that its path has already. Renumber the "
            "entries, or pass " + setting(position=None) + " to keep the order of the rows."
        )
    return pd.factorize(column, sort=True)[0]
