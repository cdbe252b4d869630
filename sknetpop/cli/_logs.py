"""From a file to observations: read the log, cut it into paths, filter it, and say what is left."""

import argparse
import shutil
import sys
import tempfile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sknetpop._core.notices import warn
from sknetpop._core.report import paragraph
from sknetpop._core.weights import weights_by_user
from sknetpop.cli._options import (
    CUTTING_OPTIONS,
    EVENT_OPTIONS,
    READING_OPTIONS,
    SEQUENCE_OPTIONS,
    as_flag,
    given_options,
)
from sknetpop.datasets import make_checkins
from sknetpop.io import observations_to_frame, read_checkins, read_sequences
from sknetpop.io._api import is_json_lines
from sknetpop.preprocessing import CategoryMapper, CheckinSequencer, NeighborhoodSelector
from sknetpop.preprocessing._api import FILTERS, cut_rows, period_of, without_filters


class LoadedLog(NamedTuple):
    """The training data of a subcommand, and how they were made."""

    observations: pd.Series
    #: The rows of the log that the observations hold.
    log: pd.DataFrame
    #: The fitted steps that a new log must pass through. The last is the sequencer.
    steps: list[Any]
    #: The weight of each observation, if there is a column of them.
    weights: pd.Series | None


def open_log(args: argparse.Namespace) -> Any:
    """Return the source to read, and set ``args.layout`` if its content shows that."""
    source = args.log
    if args.log == "-":
        # The readers look at the head of a file before they read it, which a pipe does not allow.
        source = tempfile.TemporaryFile()  # noqa: SIM115
        shutil.copyfileobj(sys.stdin.buffer, source)
        source.seek(0)
    if args.layout is None and is_json_lines(source, args.member):
        args.layout = "jsonl"
    return source


def read_log(
    source: Any, args: argparse.Namespace, weight_column: str | None = None, **overrides: Any
) -> pd.DataFrame:
    """Read either kind of file as a log. ``overrides`` are arguments of ``read_checkins``."""
    weight_columns = [] if weight_column is None else [weight_column]
    if args.layout is not None:
        return _read_whole_paths(source, args, weight_columns)
    if flags := _given_flags(args, SEQUENCE_OPTIONS):
        raise ValueError(f"{flags} can only be used with --layout.")
    path_columns = [] if args.path_id in (None, "user") else [args.path_id]
    options = given_options(args, READING_OPTIONS + EVENT_OPTIONS) | overrides
    return read_checkins(source, keep=path_columns + weight_columns, **options)


def _given_flags(args: argparse.Namespace, names: tuple[str, ...]) -> str:
    return ", ".join(map(as_flag, given_options(args, names)))


def _read_whole_paths(
    source: Any, args: argparse.Namespace, weight_columns: list[str]
) -> pd.DataFrame:
    """Read a table of sequences as a log, and set ``args`` to cut it into the same paths again."""
    if flags := _given_flags(args, (*EVENT_OPTIONS, "period", "gap", "path_id")):
        warn(f"The file gives whole paths, so {flags} can have no effect.")
    options = given_options(args, READING_OPTIONS + SEQUENCE_OPTIONS)
    if args.layout == "wide" and args.columns is not None and ":" not in args.columns:
        options["columns"] = args.columns.split(",")
    sequences = read_sequences(source, args.layout, keep=weight_columns, **options)
    observations = sequences["observation"] if weight_columns else sequences
    if not observations.index.is_unique:
        observations = observations.reset_index(drop=True)

    log = observations_to_frame(observations)
    for name in weight_columns:
        log[name] = log["user"].map(sequences[name])
    log.insert(1, "time", np.arange(len(log)))
    log.attrs = sequences.attrs | {"paths": "user"}
    args.period = None
    args.gap = None
    args.path_id = "path"
    return log


def make_mappers(args: argparse.Namespace) -> list[CategoryMapper]:
    """Return the step that ``--categories`` asks for, as a list that may be empty."""
    return [] if args.categories is None else [CategoryMapper(args.categories, level=args.level)]


def load_observations(args: argparse.Namespace, neighborhood_metric: str) -> LoadedLog:
    """Read, cut and filter the log, and print what is left after each step."""
    source = make_checkins(random_state=args.seed) if args.log is None else open_log(args)
    log = read_log(source, args, weight_column=args.weight)
    mappers = make_mappers(args)
    for mapper in mappers:
        log = mapper.fit_transform(log)
    sequencer = CheckinSequencer(**given_options(args, CUTTING_OPTIONS + FILTERS))
    observations = sequencer.fit_transform(log)
    if args.log is not None:
        for line in _describe_reading(log, sequencer, args.layout):
            print(*paragraph(line), sep="\n")
    _print_counts(sequencer, is_simulated=args.log is None)
    if args.neighborhood is not None:
        selector = NeighborhoodSelector(
            args.neighborhood,
            metric=neighborhood_metric,
            path_metric=args.path_metric,
            n_jobs=args.n_jobs,
        )
        observations = selector.fit_transform(observations)
        print(f"After --neighborhood: {len(observations):,} users")
    print(flush=True)

    kept_rows = cut_rows(sequencer, log, True)[0].flat_entries()
    log = log.iloc[np.sort(kept_rows)]
    log = log[log["user"].isin(observations.index)]
    # Filters choose the training data. They would make a prediction skip rows.
    steps = [*mappers, without_filters(sequencer)]
    return LoadedLog(observations, log, steps, _read_weights(log, observations, args.weight))


def _read_weights(
    log: pd.DataFrame, observations: pd.Series, column: str | None
) -> pd.Series | None:
    if column is None:
        return None
    numbers = pd.to_numeric(log[column], errors="coerce").to_numpy(float)
    return weights_by_user(log, numbers, f"Column {column!r}").loc[observations.index]


def _print_counts(sequencer: CheckinSequencer, is_simulated: bool) -> None:
    """Print the size of the log, and what each filter has left of it."""
    for step, left in sequencer.report_.iterrows():
        if step != "log":
            name = f"After {as_flag(step)}"
        elif is_simulated:
            name = "A simulated log"
        else:
            name = "The log"
        print(f"{name}: {left['rows']:,} rows, {left['paths']:,} paths, {left['users']:,} users")


def _describe_reading(
    log: pd.DataFrame, sequencer: CheckinSequencer, layout: str | None
) -> list[str]:
    """Say which columns were chosen, what the times are, and how the paths were cut."""
    reading = log.attrs
    lines = []
    if columns := reading.get("columns"):
        roles = ", ".join(f"{role} {name!r}" for role, name in columns.items())
        lines.append(f"Columns: {roles}")
    if layout is not None:
        split = "" if reading.get("path_sep") is None else f", split at {reading['path_sep']!r}"
        lines.append(f"Paths: as the file gives them ({layout}){split}")
        return lines

    lines.append(f"Times: {reading['times']}")
    lines.append(f"Paths: {_describe_cuts(log, sequencer)}")
    if n_joined := reading["n_joined"]:
        lines.append(f"Rows joined to the start of their activity or dropped: {n_joined:,}")
    if n_duplicates := reading["n_duplicates"]:
        lines.append(f"Repeated rows dropped: {n_duplicates:,}")
    return lines


def _describe_cuts(log: pd.DataFrame, sequencer: CheckinSequencer) -> str:
    """Say where a new path starts."""
    cuts = []
    period = period_of(sequencer, log)
    if period == "D":
        cuts.append("in each day")
    elif period is not None:
        cuts.append(f"in each period of {period}")
    if sequencer.path_id is not None:
        cuts.append(f"for each value of {sequencer.path_id!r}")
    if sequencer.gap is not None:
        cuts.append(f"after each pause of over {sequencer.gap}")

    if cuts:
        text = f"a new one {' and '.join(cuts)}"
    elif log.attrs["paths"] == "case":
        text = "one for each case"
    else:
        text = "one for each user"
    session_column = log.attrs["session"]
    if session_column is not None and sequencer.path_id is None:
        text += f". To cut by {session_column!r}, pass it as --path-id."
    return text
