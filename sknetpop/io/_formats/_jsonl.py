"""Save observations as JSON Lines."""

import gzip
import json
import os
from collections.abc import Hashable
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import warn
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.storage.atomic import replace_atomically
from sknetpop._core.typing import Observation, Observations
from sknetpop._core.validation import (
    check_observation,
    check_observations,
    describe,
    observation_names,
)
from sknetpop.io._formats._source import open_source
from sknetpop.io._formats._text import open_text, survey_text
from sknetpop.io._labels import label_text
from sknetpop.io._series import observation_series, user_ids

_EXAMPLE = '{"user": 1, "paths": [["Home", "Work"]]}'


def write_observations(X: Observations, path: str | os.PathLike[str]) -> None:
    """Write observations as JSON Lines, one to a line.

    A line reads ``{"user": 7, "paths": [["Home", "Work"], ["Food"]]}``, in UTF-8, with ``null``
    for a missing entry. If writing fails, any earlier file at ``path`` is left as it was.

    Parameters
    ----------
    X : sequence of observations
        The index of a Series gives the users. Otherwise they are numbered from 0. Users and
        labels may be text, finite numbers, booleans or tuples of those.
    path : path
        The file to write. It is compressed if its name ends in ``.gz``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sknetpop.io import write_observations
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "days.jsonl")
    ...     write_observations([[("Home", "Work"), ("Food",)]], path)
    ...     print(path.read_text(), end="")
    {"user": 0, "paths": [["Home", "Work"], ["Food"]]}
    """
    observations = check_observations(X, allow_missing=True)
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be the path of a file, got {describe(path)}.")
    compress = os.fspath(path).lower().endswith(".gz")
    with (
        replace_atomically(path) as file,
        gzip.GzipFile("", "wb", fileobj=file, mtime=0) if compress else nullcontext(file) as out,
    ):
        for user, paths, name in zip(user_ids(X), observations, observation_names(X), strict=True):
            out.write(_encode_line(user, paths, name))


def read_observations(source: Any, *, encoding: str | None = None) -> pd.Series:
    """Read observations from JSON Lines, as :func:`write_observations` writes them.

    Parameters
    ----------
    source : path or file object
        The file, which may be compressed. A line may also be a bare list of paths. Blank lines
        and keys other than ``user`` and ``paths`` are ignored.
    encoding : str, optional
        The text encoding, if it is not a form of Unicode.

    Returns
    -------
    Series
        The observations, indexed by user, or by position if no line names a user.

    Examples
    --------
    >>> from io import StringIO
    >>> from sknetpop.io import read_observations
    >>> read_observations(StringIO('{"user": "007", "paths": [["Home", null]]}')).to_dict()
    {'007': [('Home', None)]}
    """
    users, observations = [], []
    with open_source(source) as opened:
        if opened.kind != "text":
            raise ValueError(f"{opened.name} is not JSON Lines. Read a log with read_checkins.")
        survey = survey_text(opened, encoding)
        if survey.doubt:
            warn(survey.doubt)
        with open_text(opened, survey.encoding) as text:
            for number, line in enumerate(text, 1):
                if not line.strip():
                    continue
                place = f"{opened.name}, line {number}"
                user, observation = _decode_line(line, place)
                users.append(user)
                observations.append(observation)
                if (user is None) != (users[0] is None):
                    raise ValueError(f'{place}: either every line has a "user" or none has.')
    if not observations:
        raise ValueError(f"{opened.name} is empty.")
    _warn_of_lookalikes(observations, opened.name)
    return observation_series(observations, None if users[0] is None else users)


def _warn_of_lookalikes(observations: list[Observation], name: str) -> None:
    """Labels must come back exactly as written, so those that only look equal are not merged."""
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(v for paths in observations for path in paths for v in path):
        if isinstance(label, str) and spellings.setdefault(label_text(label), label) != label:
            warn(
                f"{name} has the labels {spellings[label_text(label)]!a} and {label!a}, which look "
                "alike but count as two vertices. CategoryMapper can merge them."
            )
            return


def _encode_line(user: Hashable, paths: Observation, name: str) -> bytes:
    record = {"user": user, "paths": paths}
    try:
        line = json.dumps(record, ensure_ascii=False, allow_nan=False, default=_plain_number)
        return f"{line}\n".encode()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} cannot be written as JSON ({error}). Use text, finite numbers or tuples of "
            "them as users and labels."
        ) from None


def _plain_number(value: Any) -> Any:
    if isinstance(value, np.integer | np.floating | np.bool_):
        return value.item()
    raise TypeError(f"it holds {describe(value)}")


def _decode_line(line: str, place: str) -> tuple[Hashable, Observation]:
    try:
        record = json.loads(line)
        if isinstance(record, list):
            record = {"paths": record}
        if not isinstance(record, dict) or "paths" not in record:
            raise ValueError(f'{place} has no "paths". Each line should read like {_EXAMPLE}.')
        user, paths = _frozen(record.get("user")), _frozen(record["paths"])
    except (json.JSONDecodeError, RecursionError) as error:
        reason = getattr(error, "msg", "nested too deeply")
        raise ValueError(
            f"{place} is not valid JSON ({reason}). Each line should read like {_EXAMPLE}."
        ) from None
    if not pd.api.types.is_hashable(user):
        raise ValueError(f"{place}: the user must be text or a number, got {describe(user)}.")
    return user, check_observation(paths, place, allow_missing=True, hint="")


def _frozen(value: Any) -> Any:
    """Turn lists into tuples, so that a compound label is hashable again."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
