"""The flags that the subcommands share. Each has the name of the Python argument that it sets."""

import argparse
import re
from collections.abc import Iterable
from typing import Any

from sknetpop.distances._api import PATH_METRICS
from sknetpop.io._api import LAYOUTS, PERIODS

#: The options that both ``read_checkins`` and ``read_sequences`` take.
READING_OPTIONS = (
    "user",
    "time",
    "na_values",
    "merge_labels",
    "names",
    "sep",
    "encoding",
    "member",
    "sheet",
)
#: The options of ``read_checkins`` alone, for a file with one event in each row.
EVENT_OPTIONS = (
    "vertex",
    "date",
    "offset",
    "end_time",
    "lifecycle",
    "one_per",
    "timezone",
    "utc",
    "dayfirst",
    "time_format",
    "on_missing",
    "drop_duplicates",
    "newest_first",
)
#: The options of ``read_sequences`` alone, for a file with a whole path in each row.
SEQUENCE_OPTIONS = ("columns", "path_sep")
#: The options with which ``CheckinSequencer`` cuts a log into paths.
CUTTING_OPTIONS = ("period", "gap", "path_id", "day_start", "collapse_repeats")
#: The filters on the log that also bound a model, which then expects nothing that was filtered out.
BOUND_OPTIONS = ("min_path_length", "max_path_length", "max_paths")


def given_options(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Collect the options that the user has set, so that the library's defaults serve the rest."""
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    # An unset flag is None too, so "--period none" becomes None only here.
    if str(options.get("period", "")).lower() == "none":
        options["period"] = None
    return options


def add_log_options(parser: argparse.ArgumentParser, required: bool = False) -> None:
    """Add the log, and the options to read it and cut it into paths."""
    description = (
        "a log or a table of sequences (such as CSV, XES, xlsx, Parquet, JSON or FASTA, also "
        "compressed), or - for standard input"
    )
    if not required:
        description += "; without it, a simulated log"
    parser.add_argument("log", nargs=None if required else "?", metavar="LOG", help=description)
    _add_reading_options(parser)
    _add_sequence_options(parser)
    _add_cutting_options(parser)


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    switch = argparse.BooleanOptionalAction
    add = parser.add_argument_group(
        "reading the log", "Columns with usual names are found without these options."
    ).add_argument
    add("--user", metavar="COLUMN", help="the user or the case")
    add("--time", metavar="COLUMN", help="the time or the step; A+B orders by each in turn")
    add("--vertex", metavar="COLUMN", help="the place or the activity; A+B joins two columns")
    add("--end-time", metavar="COLUMN", help="the end of each stay")
    add("--lifecycle", metavar="COLUMN", help="says which rows start and complete an activity")
    for role in ("user", "time", "date", "offset", "end-time", "lifecycle"):
        add(
            f"--no-{role}",
            dest=role.replace("-", "_"),
            action="store_const",
            const=False,
            help=f"take no column as the {role}",
        )
    add("--one-per", choices=PERIODS, help="make each such period an observation")
    add("--date", metavar="COLUMN", help="the date, if --time holds only times of day")
    add("--offset", metavar="COLUMN", help="the offset from UTC that makes each time local")
    add("--timezone", metavar="ZONE", help="the users' time zone, such as America/New_York")
    add("--utc", action=switch, help="whether times that state no zone are in UTC")
    add("--dayfirst", action=switch, help="whether 01/02/2024 is in February")
    add(
        "--time-format",
        metavar="FORMAT",
        help="s, ms, excel, steps, 'elapsed s' and so on, or a strptime format",
    )
    add(
        "--on-missing",
        choices=["warn", "raise", "drop", "keep"],
        help="what to do about rows with an empty field",
    )
    add(
        "--na-values",
        type=lambda text: [x for x in text.split(",") if x],
        metavar="A,B",
        help="the texts that mark a missing value",
    )
    add("--merge-labels", action=switch, help="merge labels that differ only in case or spacing")
    add("--drop-duplicates", action=switch, help="drop rows that repeat an earlier one")
    add("--newest-first", action=switch, help="reverse the rows of equal time")
    add("--names", type=lambda text: text.split(","), help="column names, for a file with none")
    add("--sep", help="the separator")
    add("--encoding", help="the text encoding")
    add("--member", help="the file to read from a zip archive")
    add("--sheet", help="the sheet to read from a workbook")
    add("--categories", metavar="FILE", help="a category tree that merges the vertices")
    add("--level", type=int, default=1, help="the level of that tree to use (default: 1, the top)")


def _add_sequence_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading a whole path from each row").add_argument
    add(
        "--layout",
        choices=LAYOUTS,
        help="how the file holds its paths, where its content leaves doubt",
    )
    add("--columns", help="the columns that hold the path: one, a list A,B,C or a range A:C")
    add("--path-sep", metavar="TEXT", help="the separator between the entries of a line or a cell")


def _add_cutting_options(parser: argparse.ArgumentParser) -> None:
    switch = argparse.BooleanOptionalAction
    add = parser.add_argument_group("cutting it into paths").add_argument
    add("--period", help="start a path in each period: D (the default), W, 6h and so on, or none")
    add("--gap", type=_number_or_text, help="start a path after a pause this long, such as 30min")
    add("--path-id", metavar="COLUMN", help="start a path for each value of this column")
    add("--day-start", type=float, metavar="HOUR", help="the hour at which a day starts")
    add("--collapse-repeats", action=switch, help="merge consecutive visits to a vertex")


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that choose the training data."""
    add = parser.add_argument_group("filters", "By default nothing is dropped.").add_argument
    add("--start", metavar="DATE", help="the first day to keep")
    add("--end", metavar="DATE", help="the last day to keep")
    add("--min-path-length", type=int, metavar="N", help="drop shorter paths")
    add("--max-path-length", type=int, metavar="N", help="drop longer paths")
    add("--min-paths", type=int, metavar="N", help="drop users with fewer paths")
    add("--max-paths", type=int, metavar="N", help="drop users with more paths")
    add("--neighborhood", type=int, metavar="N", help="then keep the N users who are most alike")


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of every subcommand that fits a model."""
    add = parser.add_argument
    add(
        "--path-metric",
        choices=(*PATH_METRICS, "levenshtein"),
        default="lcs",
        help="compare paths by common subsequences (the default), by common runs or by edits",
    )
    add(
        "--weight",
        metavar="COLUMN",
        help="the column that says how many times each user counts ('count' with --layout lines)",
    )
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add(
        "--n-jobs",
        type=int,
        default=-1,
        metavar="N",
        help="the number of workers (default: one for each core)",
    )
    add("--quiet", action="store_true", help="show no progress bar")


def _number_or_text(text: str) -> float | str:
    return float(text) if re.fullmatch(r"\d+(\.\d*)?", text) else text
