"""``sknetpop predict``: fill the gaps of a log with a saved model."""

import argparse
import sys
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from sknetpop._core.base import PathEstimator, model_tags
from sknetpop._core.missing import likeliest
from sknetpop._core.notices import listing, warn
from sknetpop._core.typing import FloatArray, Observation
from sknetpop.cli._files import check_targets, write_table
from sknetpop.cli._logs import OpenedFile, make_mappers, open_file, read_as_log
from sknetpop.cli._options import CUTTING_OPTIONS, add_log_options, given_options
from sknetpop.io import observations_from_frame
from sknetpop.io._api import label_text
from sknetpop.persistence import load_model
from sknetpop.preprocessing import CategoryMapper, CheckinSequencer


@dataclass(frozen=True)
class _MissingVertex:
    """Stands for a missing vertex while the log is cut, so that its row can be found again."""

    row: int


def add_options(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of the subcommand."""
    parser.epilog = (
        "The log is cut as it was for the fit, and no filter applies. Options for reading it, such "
        "as --timezone, must be given again. In JSON Lines, null marks a gap."
    )
    parser.set_defaults(run=run)
    parser.add_argument("model_file", metavar="MODEL", help="a file from fit --save or save_model")
    add_log_options(parser, required=True)
    parser.add_argument(
        "--output", metavar="FILE", help="the CSV or xlsx file to write (default: the screen)"
    )


def run(args: argparse.Namespace) -> None:
    """Write a row for each gap, with its likeliest vertex and the probability of that."""
    check_targets(args, "output")
    saved = load_model(args.model_file)
    *steps, model = [step for _, step in saved.steps] if isinstance(saved, Pipeline) else [saved]
    if not model_tags(model).fills_gaps:
        raise ValueError(f"{args.model_file} holds a {type(model).__name__}, which fills no gaps.")
    file = open_file(args)
    if file.has_whole_paths:
        gaps, proba = _predict_whole_paths(file, args, steps, model)
    else:
        gaps, proba = _predict_events(file, args, steps, model)
    if gaps.empty:
        print("sknetpop: No vertex is missing, so there is nothing to fill.", file=sys.stderr)
    best = likeliest(proba)
    chances = proba[np.arange(len(best)), best].round(6)
    write_table(gaps.assign(vertex=model.vertices_[best], probability=chances), args.output)


def _predict_whole_paths(
    file: OpenedFile, args: argparse.Namespace, steps: list[Any], model: PathEstimator
) -> tuple[pd.DataFrame, FloatArray]:
    """Return the place of each gap in a table of sequences, and its row of probabilities."""
    log = _map_categories(read_as_log(file, args)[0], args, steps)
    observations = observations_from_frame(log)
    gaps = log.loc[log["vertex"].isna(), ["user", "path", "position"]]
    return gaps, _gap_proba(model, list(observations))


def _map_categories(log: pd.DataFrame, args: argparse.Namespace, steps: list[Any]) -> pd.DataFrame:
    """Merge the vertices by the tree of ``--categories``, or else by that of the fit."""
    mappers = [mapper.fit(log) for mapper in make_mappers(args)]
    if not mappers:
        mappers = [step for step in steps if isinstance(step, CategoryMapper)]
    for mapper in mappers:
        log = mapper.transform(log)
    return log


def _predict_events(
    file: OpenedFile, args: argparse.Namespace, steps: list[Any], model: Any
) -> tuple[pd.DataFrame, FloatArray]:
    """Return the user and the time of each gap in a log, and its row of probabilities."""
    sequencers = [step for step in steps if isinstance(step, CheckinSequencer)]
    model_cuts_log = model_tags(model).reads_logs and not sequencers
    if model_cuts_log:
        saved = CheckinSequencer() if model.sequencer is None else model.sequencer
        by_case = model._cuts_by_case()
    else:
        saved = sequencers[0] if sequencers else CheckinSequencer()
        by_case = getattr(saved, "by_case_", False)  # A saved step need not be fitted.

    # Cut the log as the fit did, except where a flag says otherwise.
    cutting = {name: getattr(saved, name) for name in CUTTING_OPTIONS}
    cutting |= given_options(args, CUTTING_OPTIONS)
    args.path_id = cutting["path_id"]
    if args.timezone is None:
        args.timezone = saved.timezone
    # The reader converts the times to that zone, so this sequencer gets none.
    sequencer = CheckinSequencer(**cutting)

    log = read_as_log(file, args, on_missing="keep")[0].reset_index(drop=True)
    if log.attrs["n_dropped"] and args.on_missing == "raise":
        raise ValueError("The log has rows with no user or no time. Fill them in.")
    log = _map_categories(log, args, steps)
    if by_case:
        log.attrs["paths"] = "case"

    is_missing = log["vertex"].isna()
    vertices = _mark_gaps(log["vertex"])
    observations = list(sequencer.fit_transform(log.assign(vertex=vertices)))
    gap_rows = [x.row for x in _entries(observations) if isinstance(x, _MissingVertex)]
    gaps = log.loc[gap_rows, ["user", "time"]]
    if not model_cuts_log:
        return gaps, _gap_proba(model, observations)

    labels = _match_labels(model, vertices)
    log["vertex"] = pd.Series(list(map(labels.get, vertices)), dtype=object)
    proba = model.set_params(sequencer=sequencer).predict_proba(log)
    # The model answers in the order of the log, while the gaps are listed path by path.
    gap_numbers = is_missing.cumsum().to_numpy() - 1
    return gaps, proba[gap_numbers[gap_rows]]


def _mark_gaps(vertices: pd.Series) -> pd.Series:
    """Return a copy in which each missing vertex is a ``_MissingVertex`` that knows its row."""
    marked = vertices.astype(object)
    is_missing = marked.isna()
    rows = marked.index[is_missing]
    marked[is_missing] = pd.Series(list(map(_MissingVertex, rows)), index=rows, dtype=object)
    return marked


def _entries(observations: list[Observation]) -> Iterator[Hashable]:
    return (label for x in observations for path in x for label in path)


def _gap_proba(model: PathEstimator, observations: list[Observation]) -> FloatArray:
    labels = _match_labels(model, _entries(observations))
    return model.predict_proba([[tuple(map(labels.get, path)) for path in x] for x in observations])


def _match_labels(model: PathEstimator, found: Iterable[Hashable]) -> dict[Hashable, Hashable]:
    """Map each label to the model's own form of it. Gaps are left out of the map.

    The label 7 matches "7", since the type of a column depends on its other values.
    """
    vertices = model.vertices_.tolist()
    exact = set(vertices)
    by_text = {label_text(vertex): vertex for vertex in vertices}
    labels: dict[Hashable, Hashable] = {}
    for label in dict.fromkeys(found):
        if label is not None and not isinstance(label, _MissingVertex):
            labels[label] = label if label in exact else by_text.get(label_text(label), label)
    if unknown := [label for label in labels.values() if label not in exact]:
        warn(f"The model does not know {listing(unknown, 5)}, so they match nothing.")
    return labels
