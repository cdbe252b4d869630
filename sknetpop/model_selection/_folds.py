"""Make folds, and fit and score one estimator on one of them."""

import time
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, GroupKFold, RandomizedSearchCV, check_cv
from sklearn.pipeline import Pipeline

from sknetpop._core.base import PathEstimator, model_tags
from sknetpop._core.missing import top_k_credit
from sknetpop._core.notices import counted, listing, warn
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import check_observations
from sknetpop.metrics._api import hidden_entries, log_losses
from sknetpop.model_selection._multisets import multiset_scores
from sknetpop.preprocessing import CheckinSequencer, NeighborhoodSelector
from sknetpop.preprocessing._api import cut_rows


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


def score_fold(model: Any, X: Any, train: Any, test: Any, top_k: int) -> tuple[Any, float, bool]:
    """Return each held-out observation's totals, the time of the fit, and its convergence."""
    start = time.perf_counter()
    model, transform = _fit(model, X.iloc[train], X)
    seconds = time.perf_counter() - start
    model, held_out = unwrap(model, transform(X.iloc[test]))
    is_log = isinstance(held_out, pd.DataFrame) and model_tags(model).reads_logs
    data = held_out if is_log else check_observations(held_out)
    entries = [
        np.column_stack([top_k_credit(*batch), top_k_credit(*batch, top_k), log_losses(*batch)])
        for batch in hidden_entries(model, data)
    ]
    sizes = np.array(model._entry_counts(data) if is_log else [sum(map(len, x)) for x in data])
    totals = pd.DataFrame(
        np.add.reduceat(np.concatenate(entries), sizes.cumsum() - sizes),
        columns=["accuracy", "top_k_accuracy", "log_loss"],
    ).assign(log_likelihood=multiset_scores(model, data), size=sizes)
    return totals, seconds, getattr(model, "diagnostics_", {}).get("converged", True)


def _fit(model: Any, train: Any, everything: Any) -> tuple[Any, Any]:
    """Fit on a sample space that holds ``everything``. Also return the steps before the model."""
    steps = []
    while isinstance(model, Pipeline):
        steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
        model = model[-1]

    def transform(X: Any) -> Any:
        for step in steps:
            X = step.transform(X)
        return X

    for step in steps:
        train = step.fit_transform(train)
    inner = model.estimator if isinstance(model, GridSearchCV | RandomizedSearchCV) else model
    if isinstance(inner, PathEstimator):
        data = transform(everything)
        if isinstance(data, pd.DataFrame) and model_tags(inner).reads_logs:
            cutter = inner.get_params()["sequencer"] or CheckinSequencer()
            rows = cut_rows(cutter, data, allow_gaps=True)[0].flat_entries()
            data = [[(label,)] for label in data["vertex"].iloc[rows].unique().tolist()]
        inner.set_params(**inner._space_for(check_observations(data, allow_missing=True)))
    return model.fit(train), transform
