"""Turn what users pass into lists of tuples of labels, or say what is wrong with it and where."""

import reprlib
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.coding import are_plain
from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.notices import warn
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import Observation, Observations, Path

_ARRAYS = (np.ndarray, pd.Series, pd.Index, pd.api.extensions.ExtensionArray)
# A label of these types is hashable and cannot be missing, so it needs no further check.
_PLAIN_LABELS = {int, str}


def is_missing(label: Any) -> bool:
    """Tell whether ``label`` marks a missing entry: None, NaN, NaT or ``pd.NA``."""
    return label is None or (pd.api.types.is_scalar(label) and bool(pd.isna(label)))


def as_sequence(value: Any) -> Sequence[Any] | None:
    """Return the items of an ordered container, or None for anything else, text included."""
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, _ARRAYS):
        if value.ndim == 0:
            return None
        # NumPy's tolist would turn times into bare integers.
        return list(value) if value.dtype.kind in "mM" else value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray):
        return value
    return None


def describe(value: Any) -> str:
    """Name a value briefly in an error message."""
    kind = "string" if isinstance(value, str) else type(value).__name__
    return f"the {kind} {reprlib.repr(value)}"


def check_label(label: Any, place: str) -> Hashable:
    """Return ``label`` as a plain Python value, or None if it marks a missing entry."""
    try:
        hash(label)
    except TypeError:
        raise InputTypeError(
            f"{place} is {describe(label)}, which is not hashable and so cannot be a vertex label. "
            "Check whether the data are nested one level too deep."
        ) from None
    if is_missing(label):
        return None
    return label.item() if isinstance(label, np.number | np.str_ | np.bool_) else label


def check_path(
    path: Any, name: str, *, allow_missing: bool = False, allow_empty: bool = False, hint: str = ""
) -> Path:
    """Return one path as a tuple, with None for each missing entry.

    ``hint`` is added to the message if the path is not a sequence at all.
    """
    entries = as_sequence(path)
    if entries is None:
        raise InputTypeError(
            f"{name} must be a list or tuple of labels, such as ('home', 'work'), got "
            f"{describe(path)}.{hint}"
        )
    if len(entries) == 0 and not allow_empty:
        raise ValueError(f"{name} is an empty path. Remove it: a path needs at least one entry.")
    if len(entries) > MAX_PATH_LENGTH:
        raise ValueError(
            f"{name} has {len(entries):,} entries, over the limit of {MAX_PATH_LENGTH:,} for one "
            "path. Cut it into shorter paths."
        )
    if _PLAIN_LABELS.issuperset(map(type, entries)):
        return tuple(entries)
    labels = tuple(check_label(label, f"{name}, entry {k}") for k, label in enumerate(entries))
    if not allow_missing and None in labels:
        raise ValueError(
            f"{name}, entry {labels.index(None)} is missing (None or NaN). Fill the entry with "
            "the predict method of a fitted model, or remove it or its path."
        )
    return labels


def check_observation(
    observation: Any,
    name: str,
    *,
    allow_missing: bool = False,
    allow_empty: bool = False,
    hint: str = " For an observation of a single path, write [path].",
) -> Observation:
    """Return one observation as a list of tuples. ``allow_empty`` admits one with no paths."""
    paths = as_sequence(observation)
    if paths is None:
        message = (
            f"{name} must be a list of paths, such as [('home', 'work'), ('home', 'gym')], got "
            f"{describe(observation)}."
        )
        if isinstance(observation, str):
            message += " For strings of letters, pass [[list(s)] for s in X]."
        raise InputTypeError(message)
    if len(paths) == 0 and not allow_empty:
        raise ValueError(f"{name} is empty. Remove it: an observation needs at least one path.")
    if len(paths) > MAX_PATHS:
        raise ValueError(
            f"{name} has {len(paths):,} paths, over the limit of {MAX_PATHS:,} for one "
            "observation. Split it, or keep a shorter period."
        )
    if are_plain(paths, shortest=1, longest=MAX_PATH_LENGTH):
        return list(map(tuple, paths))
    return [
        check_path(path, f"{name}, path {j}", allow_missing=allow_missing, hint=hint)
        for j, path in enumerate(paths)
    ]


def observation_names(X: Observations, name: str = "X") -> Iterator[str]:
    """Yield each observation's name for messages: its position, and its label in a Series."""
    prefix = "Observation" if name == "X" else f"{name}, observation"
    if isinstance(X, pd.Series) and not X.index.equals(pd.RangeIndex(len(X))):
        for i, label in enumerate(X.index.tolist()):
            yield f"{prefix} {i} (index {label!r})"
    else:
        for i in range(len(X)):
            yield f"{prefix} {i}"


def check_observations(
    X: Observations, name: str = "X", *, allow_missing: bool = False
) -> list[Observation]:
    """Return ``X`` as a list of lists of tuples, with None for each missing entry."""
    if isinstance(X, pd.DataFrame) or hasattr(X, "columns"):
        raise InputTypeError(
            f"{name} must be a list or Series of observations, got a DataFrame. Turn a "
            "log into observations with sknetpop.preprocessing.CheckinSequencer. Read a polars or "
            "PyArrow table with sknetpop.io.read_checkins first."
        )
    observations = as_sequence(X)
    if observations is None:
        raise InputTypeError(
            f"{name} must be a list, array or Series of observations, got {describe(X)}."
        )
    if len(observations) == 0:
        raise ValueError(f"{name} is empty. At least one observation is needed.")
    hint = (
        f" {name} must be a list of observations: pass a single observation as [observation], and "
        f"flat sequences, of which each is an observation, as [[s] for s in {name}]."
    )
    if _are_plain_observations(observations):
        checked = [list(map(tuple, x)) for x in observations]
    else:
        checked = [
            check_observation(observation, place, allow_missing=allow_missing, hint=hint)
            for observation, place in zip(observations, observation_names(X, name), strict=True)
        ]
    _warn_of_likely_mistakes(X, checked, name)
    return checked


def _are_plain_observations(observations: Sequence[Any]) -> bool:
    """Tell, in one fast pass, whether all are valid lists of paths of integers and strings."""
    if not all(type(x) is list and 0 < len(x) <= MAX_PATHS for x in observations):
        return False
    return are_plain(list(chain.from_iterable(observations)), shortest=1, longest=MAX_PATH_LENGTH)


def _warn_of_likely_mistakes(X: Observations, checked: list[Observation], name: str) -> None:
    """Warn of input that is valid as paths, but was probably meant as something else."""
    if _are_columns(X):
        warn(
            f"Each observation of {name} is an array of one column, and is read as many paths of "
            f"one entry. If it is one sequence, pass [[x[:, 0]] for x in {name}]."
        )
    elif _look_like_matrices(checked):
        warn(
            f"The observations of {name} look like adjacency matrices, but each row is read as a "
            f"path. Only the models of graphs take matrices, and only as arrays: np.array({name})."
        )


def _are_columns(X: Observations) -> bool:
    """Tell whether all are arrays of shape (n, 1), which is how some libraries hold sequences."""
    if not all(isinstance(x, np.ndarray) and x.shape[1:] == (1,) for x in X):
        return False
    return any(len(x) > 1 for x in X)


def _look_like_matrices(observations: list[Observation]) -> bool:
    """Tell whether all are squares of one size, with entries that are all 0 or 1, or mostly 0."""
    size = len(observations[0])
    if size < 3 or not all(len(x) == size and set(map(len, x)) == {size} for x in observations):
        return False
    counts = Counter(chain.from_iterable(chain.from_iterable(observations)))
    if None in counts:
        return False
    return counts.keys() <= {0, 1} or counts[0] > counts.total() / 2


def check_training_data(X: Observations) -> list[Observation]:
    """Return observations that may have gaps, but must not consist of gaps alone."""
    observations = check_observations(X, allow_missing=True)
    if all(path.count(None) == len(path) for x in observations for path in x):
        raise ValueError("Every entry of X is missing, so there is nothing to learn from.")
    return observations


def like_input(observations: list[Observation], X: Observations) -> Observations:
    """Return ``observations`` as a Series with the index of ``X`` if that is one, else as is."""
    if not isinstance(X, pd.Series):
        return observations
    return pd.Series(observations, index=X.index, name=X.name, dtype=object)


def check_paired(X: Any, y: Any, name: str = "y") -> None:
    """scikit-learn pairs rows by position, so object if two indexes show that to be wrong."""
    if not (isinstance(X, pd.Series) and isinstance(y, pd.Series | pd.DataFrame)):
        return
    if len(X) != len(y) or X.index.equals(y.index):
        return
    if not X.index.isin(y.index).any():  # Unrelated indexes say nothing about the order.
        return
    k = int(np.argmax(X.index.to_numpy(object) != y.index.to_numpy(object)))
    message = (
        f"X and {name} are paired by position, but row {k} has the index {X.index.tolist()[k]!r} "
        f"in X and {y.index.tolist()[k]!r} in {name}. Pass {name}.loc[X.index], or "
        f"{name}.to_numpy() if the order is right."
    )
    if X.index.dtype.kind in "iu":  # Numbers may be mere positions, and not users.
        warn(message)
    else:
        raise ValueError(message)


def check_groups(groups: Any, X: Any, n_rows: int) -> None:
    """Check that ``groups`` is None, or has a label for each row of ``X``."""
    check_paired(X, groups, "groups")
    if groups is not None and np.shape(groups) != (n_rows,):
        raise ValueError(
            f"groups must have one value for each of the {n_rows:,} rows of X, got the shape "
            f"{np.shape(groups)}."
        )
