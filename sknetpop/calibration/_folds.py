"""Predict training entries with parts that were fitted without the entries' observations."""

import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, check_cv

from sknetpop._core.encoding import GAP, Vocabulary
from sknetpop._core.folds import DistinctObservations
from sknetpop._core.hiding import rows_needed
from sknetpop._core.messages import setting
from sknetpop._core.missing import count_known
from sknetpop._core.notices import DataWarning, counted
from sknetpop._core.parameters import check_integer
from sknetpop._core.pooling import PoolExamples
from sknetpop._core.typing import FloatArray, IntArray, Observation
from sknetpop.calibration._parts import FittedPart

# Two weights are learned well from this many entries in all. With many labels there are fewer, so
# that the predictions of both parts take no more than about 70 MB.
_MAX_ENTRIES, _MAX_CELLS = 12_000, 1 << 22


class Fold(NamedTuple):
    """Observations to fit and to score, with their positive weights."""

    training: list[Observation]
    training_weights: FloatArray
    held_out: list[Observation]
    held_out_weights: FloatArray
    #: A number for each held-out observation. Equal numbers mark those that are not independent.
    units: IntArray


class HeldOut(NamedTuple):
    examples: PoolExamples
    #: The independent unit of each entry.
    units: IntArray


def make_folds(
    observations: list[Observation],
    weights: FloatArray,
    vocabulary: Vocabulary,
    cv: Any,
    groups: Any,
) -> list[Fold]:
    """Split the observations that have a positive weight and some known entry."""
    is_usable = (weights > 0) & (np.array(list(map(count_known, observations))) > 0)
    if isinstance(cv, Integral):
        n_folds = check_integer(cv, "cv", low=2)
        if groups is None:
            rows = np.flatnonzero(is_usable)
            coded = [vocabulary.code(observations[row]) for row in rows]
            return _dealt_folds(
                DistinctObservations.from_rows(coded, weights[rows]), vocabulary, n_folds
            )
        cv = GroupKFold(n_folds)

    units = np.arange(len(observations))
    if groups is not None:
        units = pd.factorize(pd.Series(groups), use_na_sentinel=False)[0]
    folds = []
    for k, split in enumerate(check_cv(cv).split(observations, groups=groups)):
        train, test = (np.arange(len(observations))[rows] for rows in split)
        if len(shared := np.intersect1d(train, test)):
            raise ValueError(
                f"Fold {k} of cv has observation {shared[0]} on both sides, so the weights would "
                "be learned from entries that the parts have seen."
            )
        train, test = train[is_usable[train]], test[is_usable[test]]
        if len(train) and len(test):
            training, held_out = ([observations[row] for row in rows] for rows in (train, test))
            folds.append(Fold(training, weights[train], held_out, weights[test], units[test]))
    if not folds:
        raise ValueError("No fold of cv has known entries of positive weight on both sides.")
    return folds


def _dealt_folds(deck: DistinctObservations, vocabulary: Vocabulary, n_folds: int) -> list[Fold]:
    if (n_copies := int(deck.n_copies.sum())) < n_folds:
        raise ValueError(
            f"X has {counted(n_copies, 'observation')} with known entries, too few for "
            + setting(cv=n_folds)
            + ". Calibration needs one for each fold, and at least two folds."
        )
    labels = [*vocabulary.labels, None]  # The code of a gap is -1.
    distinct = [[tuple(labels[code] for code in path) for path in x] for x in deck.observations]
    folds = []
    for training_weights, held_out_weights in deck.deal(n_folds):
        train, test = np.flatnonzero(training_weights), np.flatnonzero(held_out_weights)
        training, held_out = ([distinct[row] for row in rows] for rows in (train, test))
        folds.append(
            Fold(training, training_weights[train], held_out, held_out_weights[test], test)
        )
    return folds


def predict_held_out(
    parts: list[Any], fold: Fold, vocabulary: Vocabulary, n_folds: int, is_weighted: bool
) -> HeldOut:
    """Fit clones of the parts to one fold, and hide each known entry of its held-out side."""
    most_entries = max(1, min(_MAX_ENTRIES, _MAX_CELLS // len(vocabulary)) // n_folds)
    # A fixed seed chooses the observations, and then the entries, where there are too many.
    generator = np.random.default_rng(0)
    rows = generator.permutation(len(fold.held_out))
    sizes = np.array([count_known(fold.held_out[row]) for row in rows])
    # An observation with gaps costs more than its number of entries.
    costs = np.array([rows_needed(fold.held_out[row]) for row in rows])
    is_needed = costs.cumsum() - costs < most_entries
    rows, sizes = rows[is_needed], sizes[is_needed]
    observations = [fold.held_out[row] for row in rows]
    is_kept = generator.permutation(sizes.sum()) < most_entries

    scores = []
    for part in parts:
        fitted = FittedPart(_fit_quietly(part, fold, is_weighted), vocabulary)
        blocks, start = [], 0
        for block in fitted.for_known_entries(observations):
            blocks.append(block[is_kept[start : start + len(block)]])
            start += len(block)
        scores.append(np.concatenate(blocks))

    codes = vocabulary.encode(observations).entries
    owners = np.repeat(rows, sizes)[is_kept]
    truth = codes[codes != GAP][is_kept]
    examples = PoolExamples(np.array(scores), truth, fold.held_out_weights[owners])
    return HeldOut(examples, fold.units[owners])


def _fit_quietly(part: Any, fold: Fold, is_weighted: bool) -> Any:
    """The fit to all data gives the same warnings, and the weights judge these fits as they are."""
    part = clone(part)
    part.set_params(**{name: None for name in part.get_params() if name.endswith("checkpoint")})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", DataWarning)
        if is_weighted:
            return part.fit(fold.training, sample_weight=fold.training_weights)
        # Equal observations were merged, and not every estimator takes weights.
        repeats = zip(fold.training, fold.training_weights.astype(int).tolist(), strict=True)
        return part.fit([x for x, count in repeats for _ in range(count)])
