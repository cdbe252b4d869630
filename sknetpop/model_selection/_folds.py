"""Make folds, and fit and score one estimator on one of them."""

import time
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.pipeline import Pipeline

from sknetpop._core.base import Estimator, PathEstimator, model_tags
from sknetpop._core.external_models import as_path_estimator
from sknetpop._core.missing import top_k_credit
from sknetpop._core.notices import counted, listing, warn
from sknetpop._core.unwrap import searched_estimator, unwrap
from sknetpop._core.validation import check_observations
from sknetpop.metrics._api import log_losses
from sknetpop.model_selection._multisets import multiset_scores
from sknetpop.model_selection._units import ComparisonData
from sknetpop.preprocessing import CheckinSequencer, NeighborhoodSelector
from sknetpop.preprocessing._api import cut_rows


class FoldResult(NamedTuple):
    #: A row for each held-out observation: its weighted sum of each score, the weighted number of
    #: its known entries ("size"), its "weight", and its "unit", which is -1 where that is unknown.
    totals: pd.DataFrame
    seconds: float
    has_converged: bool


def make_folds(X: Any, cv: Any, groups: Any) -> list[Any]:
    users = X["user"] if isinstance(X, pd.DataFrame) and "user" in X else None
    groups = users if groups is None else groups
    is_grouped = groups is not None and isinstance(cv, Integral)
    folds = list((GroupKFold(int(cv)) if is_grouped else check_cv(cv)).split(X, groups=groups))
    for name, members in [("user", users), ("group", groups)]:
        for k, (train, test) in enumerate([] if members is None else folds):
            first, second = (pd.Series(members).iloc[part] for part in (train, test))
            if split := second[second.isin(first)].unique().tolist():
                warn(
                    f"Fold {k} has {counted(len(split), name)} on both sides, such as "
                    f"{listing(split[:1])}, so its scores are not those of new {name}s. Pass a "
                    "number as cv, or GroupKFold."
                )
                return folds
    return folds


def select_in_training_only(model: Any) -> Any:
    for part in model.get_params().values():
        if isinstance(part, NeighborhoodSelector):
            part.set_params(training_only=True)
    return model


def score_fold(model: Any, sample: ComparisonData, train: Any, test: Any, top_k: int) -> FoldResult:
    start = time.perf_counter()
    model, transform = _fit(model, sample, train)
    seconds = time.perf_counter() - start
    model, held_out = unwrap(model, transform(sample.X.iloc[test]))
    predictor = as_path_estimator(model)

    counts = predictor._entry_counts(held_out)
    owners = np.repeat(np.arange(len(counts)), counts)
    batches = [
        (top_k_credit(proba, truth), top_k_credit(proba, truth, top_k), log_losses(proba, truth))
        for proba, truth in predictor._hide_each_entry(held_out)
    ]
    sums = [np.bincount(owners, scores, len(counts)) for scores in np.hstack(batches)]
    totals = pd.DataFrame(dict(zip(("accuracy", "top_k_accuracy", "log_loss"), sums, strict=True)))
    totals["log_likelihood"] = np.nan
    if model_tags(model).has_likelihood:
        observations = check_observations(held_out, allow_missing=True)
        totals["log_likelihood"] = multiset_scores(model, observations)
    totals["size"] = counts.to_numpy()

    # A model that reads the log itself names the users in its counts.
    named = counts if isinstance(held_out, pd.DataFrame) else held_out
    units, weights = sample.describe(test, named, len(counts))
    totals = totals.mul(weights, axis=0).assign(weight=weights, unit=-1 if units is None else units)
    return FoldResult(totals[weights > 0], seconds, _has_converged(model))


def _has_converged(model: Any) -> bool:
    if isinstance(model, Estimator):
        return model._has_converged()
    return getattr(model, "diagnostics_", {}).get("converged", True)


def _fit(model: Any, sample: ComparisonData, rows: Any) -> tuple[Any, Any]:
    """Fit to some rows, on a sample space that holds all. Also return the earlier steps."""
    steps = []
    while isinstance(model, Pipeline):
        steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
        model = model[-1]

    def transform(X: Any) -> Any:
        for step in steps:
            X = step.transform(X)
        return X

    train = sample.X.iloc[rows]
    for step in steps:
        train = step.fit_transform(train)
    inner = searched_estimator(model)
    if isinstance(inner, PathEstimator):
        data = transform(sample.X)
        if isinstance(data, pd.DataFrame) and model_tags(inner).reads_logs:
            cutter = inner.get_params()["sequencer"] or CheckinSequencer()
            kept = cut_rows(cutter, data, allow_gaps=True)[0].flat_entries()
            data = [[(label,)] for label in data["vertex"].iloc[kept].unique().tolist()]
        inner.set_params(**inner._space_for(check_observations(data, allow_missing=True)))
    if sample.weights is None:
        return model.fit(train), transform
    if isinstance(train, pd.DataFrame):
        return model.fit(train, sample_weight=sample.weights), transform
    return model.fit(train, sample_weight=sample.describe(rows, train, len(train))[1]), transform
