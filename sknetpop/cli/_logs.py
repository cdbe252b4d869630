"""The options that lead from a log to observations, which the subcommands share."""

import argparse
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sknetpop.datasets import make_checkins
from sknetpop.io import read_checkins
from sknetpop.preprocessing import CategoryMapper, CheckinSequencer, NeighborhoodSelector
from sknetpop.preprocessing._api import FILTERS, cut_rows, without_filters

_READING = (
    *("user", "time", "vertex", "date", "offset", "timezone", "utc", "dayfirst", "time_format"),
    *("on_missing", "names", "sep", "encoding", "member", "sheet"),
)
CUTTING = ("period", "gap", "path_id", "day_start", "collapse_repeats")


class Loaded(NamedTuple):
    observations: pd.Series
    #: The rows of the log that the observations hold.
    log: pd.DataFrame
    #: The fitted steps that a new log must pass through. The last is the sequencer.
    steps: list[Any]


def add_log_options(parser: argparse.ArgumentParser, required: bool = False) -> None:
    """Add the log, and the options to read it and cut it into paths."""
    switch = argparse.BooleanOptionalAction
    parser.add_argument(
        "log",
        nargs=None if required else "?",
        metavar="LOG",
        help="a check-in log (CSV, TSV, xlsx or Parquet, also compressed), or - for standard "
        + ("input" if required else "input; without it, a simulated log"),
    )
    add = parser.add_argument_group("reading the log", "Usual layouts need none.").add_argument
    add("--user", metavar="COLUMN", help="who checked in")
    add("--time", metavar="COLUMN", help="when")
    add("--vertex", metavar="COLUMN", help="where, such as a venue category")
    add("--date", metavar="COLUMN", help="the date, if --time holds only times of day")
    add("--offset", metavar="COLUMN", help="the offset from UTC that makes each time local")
    add("--timezone", metavar="ZONE", help="the users' time zone, such as America/New_York")
    add("--utc", action=switch, help="whether times that state no zone are in UTC")
    add("--dayfirst", action=switch, help="whether 01/02/2024 is in February")
    add("--time-format", metavar="FORMAT", help="s, ms, us, ns, excel or a strptime format")
    add("--on-missing", choices=["warn", "raise", "drop"], help="for rows with an empty field")
    add("--names", type=lambda text: text.split(","), help="column names, for a file with none")
    add("--sep", help="the separator")
    add("--encoding", help="the text encoding")
    add("--member", help="the file to read from a zip archive")
    add("--sheet", help="the sheet to read from a workbook")
    add("--categories", metavar="FILE", help="a category tree that merges the vertices")
    add("--level", type=int, default=1, help="the level of that tree to use (default: 1, the top)")

    add = parser.add_argument_group("cutting it into paths").add_argument
    add("--period", help="start a path in each period: D (the default), W, M, 6h and so on")
    add("--gap", help="start a path after a pause this long, such as 30min")
    add("--path-id", metavar="COLUMN", help="start a path for each value of this column")
    add("--day-start", type=float, metavar="HOUR", help="the hour at which a day starts")
    add("--collapse-repeats", action=switch, help="merge consecutive visits to a vertex")


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("filters", "By default nothing is dropped.").add_argument
    add("--start", metavar="DATE", help="the first day to keep")
    add("--end", metavar="DATE", help="the last day to keep")
    add("--min-path-length", type=int, metavar="N", help="drop shorter paths")
    add("--max-path-length", type=int, metavar="N", help="drop longer paths")
    add("--min-paths", type=int, metavar="N", help="drop users with fewer paths")
    add("--max-paths", type=int, metavar="N", help="drop users with more paths")
    add("--neighborhood", type=int, metavar="N", help="then keep the N users who are most alike")


def given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Collect the options that the user has set, so that the library's defaults serve the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def read_log(source: Any, args: argparse.Namespace, **overrides: Any) -> pd.DataFrame:
    source = sys.stdin.buffer if args.log == "-" else source
    keep = [] if args.path_id is None else [args.path_id]
    return read_checkins(source, keep=keep, **(given(args, _READING) | overrides))


def make_mappers(args: argparse.Namespace) -> list[CategoryMapper]:
    return [] if args.categories is None else [CategoryMapper(args.categories, level=args.level)]


def load_observations(args: argparse.Namespace, metric: str) -> Loaded:
    """Read, cut and filter the log, and print what is left after each step."""
    log = read_log(make_checkins(random_state=args.seed) if args.log is None else args.log, args)
    mappers = make_mappers(args)
    for mapper in mappers:
        log = mapper.fit_transform(log)
    sequencer = CheckinSequencer(**given(args, CUTTING + FILTERS))
    observations = sequencer.fit_transform(log)
    for step, left in sequencer.report_.iterrows():
        name = "A simulated log" if args.log is None else "The log"
        if step != "log":
            name = f"After --{step.replace('_', '-')}"
        print(f"{name}: {left['rows']:,} rows, {left['paths']:,} paths, {left['users']:,} users")
    if args.neighborhood is not None:
        selector = NeighborhoodSelector(
            args.neighborhood,
            metric=metric,
            path_metric=args.path_metric,
            n_jobs=args.n_jobs,
        )
        observations = selector.fit_transform(observations)
        print(f"After --neighborhood: {len(observations):,} users")
    print(flush=True)
    log = log.iloc[np.sort(cut_rows(sequencer, log, False)[0].flat_entries())]
    # Filters choose the training data. They would make a prediction skip rows.
    steps = [*mappers, without_filters(sequencer)]
    return Loaded(observations, log[log["user"].isin(observations.index)], steps)
