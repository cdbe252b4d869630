"""From a file to observations: read the log, cut it into paths, filter it, and say what is left."""

import argparse
import shlex
import shutil
import sys
import tempfile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sknetpop._core.messages import Mention, message_of
from sknetpop._core.notices import warn
from sknetpop._core.report import paragraph
from sknetpop._core.weights import weights_by_user
from sknetpop.cli._flags import as_flag, spell_as_flags
from sknetpop.cli._options import (
    CUTTING_OPTIONS,
    EVENT_OPTIONS,
    READING_OPTIONS,
    SEQUENCE_OPTIONS,
    given_options,
)
from sknetpop.datasets import make_checkins
from sknetpop.io import ReadingPlan, observations_to_frame
from sknetpop.io._api import holds_whole_paths, read_log, read_paths, read_with_plan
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


def data_flags(args: argparse.Namespace) -> str:
    """Return the file and all flags that choose the data, so that another command can repeat them.

    Call it before the file is read, which changes ``args``.
    """
    if args.log is None:
        return "LOG"
    names = ("layout", *READING_OPTIONS, *EVENT_OPTIONS, *SEQUENCE_OPTIONS, *CUTTING_OPTIONS)
    given = given_options(args, (*names, *FILTERS, "neighborhood", "weight", "categories"))
    if args.categories is not None:
        given["level"] = args.level
    return f"{shlex.quote(args.log)} {spell_as_flags(Mention(given), vars(args))}".strip()


class OpenedFile(NamedTuple):
    source: Any
    #: Whether each row holds a whole path, and not one event.
    has_whole_paths: bool


def open_file(args: argparse.Namespace) -> OpenedFile:
    """Return the source to read, and which of the two readers it needs."""
    source = args.log
    if args.log == "-":
        # The readers look at the head of a file before they read it, which a pipe does not allow.
        source = tempfile.TemporaryFile()  # noqa: SIM115
        shutil.copyfileobj(sys.stdin.buffer, source)
        source.seek(0)
    given = given_options(args, ("layout", *READING_OPTIONS, *EVENT_OPTIONS, *SEQUENCE_OPTIONS))
    return OpenedFile(source, holds_whole_paths(source, given))


def read_as_log(
    file: OpenedFile, args: argparse.Namespace, weight_column: str | None = None, **overrides: Any
) -> tuple[pd.DataFrame, ReadingPlan]:
    """Read either kind of file as a log. ``overrides`` are arguments of ``read_checkins``."""
    weight_columns = [] if weight_column is None else [weight_column]
    if file.has_whole_paths:
        return _read_whole_paths(file.source, args, weight_columns)
    if flags := _given_flags(args, SEQUENCE_OPTIONS):
        others = _given_flags(args, EVENT_OPTIONS)
        raise ValueError(f"{flags} is for a whole path in each row, but {others} for an event.")
    path_columns = [] if args.path_id in (None, "user") else [args.path_id]
    options = given_options(args, READING_OPTIONS + EVENT_OPTIONS) | overrides
    return read_with_plan(read_log, file.source, options | {"keep": path_columns + weight_columns})


def _given_flags(args: argparse.Namespace, names: tuple[str, ...]) -> str:
    return ", ".join(map(as_flag, given_options(args, names)))


def _read_whole_paths(
    source: Any, args: argparse.Namespace, weight_columns: list[str]
) -> tuple[pd.DataFrame, ReadingPlan]:
    """Read a table of sequences as a log, and set ``args`` to cut it into the same paths again."""
    if flags := _given_flags(args, (*EVENT_OPTIONS, "period", "gap", "path_id")):
        warn(f"The file gives whole paths, so {flags} can have no effect.")
    options = given_options(args, READING_OPTIONS + SEQUENCE_OPTIONS)
    options |= {"layout": args.layout, "keep": weight_columns}
    sequences, plan = _read_paths_with_optional_time(source, options)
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
    return log, plan


def _read_paths_with_optional_time(source: Any, options: dict[str, Any]) -> tuple[Any, ReadingPlan]:
    """Like the other flags for a log, a ``--time`` that the file cannot use is only a warning."""
    try:
        return read_with_plan(read_paths, source, options)
    except ValueError as error:
        if options.get("time") is None:
            raise
        reason = message_of(error)
    if hasattr(source, "seek"):
        source.seek(0)
    result = read_with_plan(read_paths, source, options | {"time": None})
    warn(reason + " The order that you asked for is ignored.")
    return result


def make_mappers(args: argparse.Namespace) -> list[CategoryMapper]:
    """Return the step that ``--categories`` asks for, as a list that may be empty."""
    return [] if args.categories is None else [CategoryMapper(args.categories, level=args.level)]


def load_observations(args: argparse.Namespace, neighborhood_metric: str) -> LoadedLog:
    """Read, cut and filter the log, and print what is left after each step."""
    if args.log is None:
        file = OpenedFile(make_checkins(random_state=args.seed), has_whole_paths=False)
    else:
        file = open_file(args)
    log, plan = read_as_log(file, args, weight_column=args.weight)
    mappers = make_mappers(args)
    for mapper in mappers:
        log = mapper.fit_transform(log)
    sequencer = CheckinSequencer(**given_options(args, CUTTING_OPTIONS + FILTERS))
    observations = sequencer.fit_transform(log)
    if args.log is not None:
        for line in _describe_reading(plan, log, sequencer):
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

    kept_rows = cut_rows(sequencer, log, allow_gaps=True)[0].flat_entries()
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
    plan: ReadingPlan, log: pd.DataFrame, sequencer: CheckinSequencer
) -> list[str]:
    """Give the plan, and for a log say how the paths were cut and which rows were merged."""
    lines = str(plan).splitlines()
    if plan.layout != "events":
        return lines
    reading = log.attrs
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
