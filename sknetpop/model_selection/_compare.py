"""One table of held-out scores for several estimators."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from sknetpop._core.notices import listing, warn
from sknetpop._core.parallel import progress_bar
from sknetpop._core.parameters import InputTypeError, check_integer, check_n_jobs
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import as_sequence
from sknetpop.model_selection._folds import (
    FoldResult,
    make_folds,
    score_fold,
    select_in_training_only,
)
from sknetpop.model_selection._units import ComparisonData

#: Each score is a mean over the known entries, or over the observations.
_DIVISORS = {
    "accuracy": "size",
    "top_k_accuracy": "size",
    "log_loss": "size",
    "log_likelihood": "weight",
}


def compare(
    estimators: Any,
    X: Any,
    *,
    cv: Any = 5,
    groups: Any = None,
    sample_weight: ArrayLike | None = None,
    top_k: int = 3,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Cross-validate estimators on the same folds, hiding each held-out entry in turn.

    Parameters
    ----------
    estimators : dict or list
        Estimators or pipelines, by name. Those in a list are named after their classes.
    X : sequence of observations, or DataFrame
        Observations, or a log for a ``CheckinImputer`` and for pipelines that start from one. Gaps
        stay unknown in fitting and in scoring.
    cv : int, splitter or iterable of splits, default=5
        The cross-validation folds. A number gives consecutive folds, or ``GroupKFold`` if there are
        groups.
    groups : array-like, optional
        Labels whose rows must stay in one fold. For a log, the default is its ``user`` column.
    sample_weight : array-like, optional
        How many times each observation counts, in the fits and in the scores. For a log, give a
        weight for each row, or a Series that is indexed by user.
    top_k : int, default=3
        The k of the top-k accuracy.
    n_jobs : int, optional
        The number of joblib workers, over estimators and folds.
    verbose : bool, default=False
        Show a progress bar on a terminal or in a notebook, after three seconds.

    Returns
    -------
    DataFrame
        A row for each estimator. ``accuracy``, ``top_k_accuracy`` and ``log_loss`` are means over
        all held-out entries. ``log_likelihood`` is the mean over observations, each taken as a
        multiset of paths, and is NaN for models of graphs or with no likelihood. Each has a
        standard error, such as ``accuracy_se``. Its independent units are the groups, or without
        groups the observations, whatever their weights and however often they are held out.
        ``fit_time`` is the mean in seconds, and ``converged`` says whether all folds did.
        ``accuracy_diff`` and ``log_loss_diff`` are the differences from the estimator that is best
        in that score. Judge them by ``accuracy_diff_se`` and ``log_loss_diff_se``, which pair the
        two on each unit. Those are NaN if the two were scored on different entries.

    Notes
    -----
    Where ``vertices``, ``max_path_length`` or ``max_paths`` is not set, it is inferred from all of
    ``X``. Each model's probabilities then sum to 1 over a space that holds the held-out data. A
    search over a whole pipeline is left as it is. A ``NeighborhoodSelector`` selects in training
    only, so that every estimator is scored on everyone.

    A model of sequences is scored by the sum over all orders of an observation's paths. That is
    exact for small observations, and is estimated by importance sampling for larger ones. Gaps are
    summed over in the same way. If the estimate is not precise, the result is NaN, with a warning.

    Examples
    --------
    >>> from sknetpop import MarkovBaseline
    >>> from sknetpop.model_selection import compare
    >>> X = [[("home", "work")] * 4, [("home", "gym")] * 4] * 10
    >>> models = {"shared": MarkovBaseline(), "adaptive": MarkovBaseline(adapt=True)}
    >>> compare(models, X)["accuracy"].to_dict()
    {'shared': 0.75, 'adaptive': 1.0}
    """
    named = _by_name(estimators)
    top_k = check_integer(top_k, "top_k")
    sample = ComparisonData.read(X, groups, sample_weight)
    folds = make_folds(sample.X, cv, groups)
    tasks = [
        delayed(score_fold)(select_in_training_only(clone(model)), sample, train, test, top_k)
        for model in named.values()
        for train, test in folds
    ]
    n_jobs = check_n_jobs(n_jobs)
    finished = Parallel(n_jobs, return_as="generator" if verbose else "list")(tasks)
    results = []
    # The estimators differ too much in their times for an estimate.
    with progress_bar("Folds", len(tasks), verbose and "auto", can_estimate=False) as bar:
        for result in finished:
            results.append(result)
            bar.update()
    pooled = [_pool(results[k * len(folds) : (k + 1) * len(folds)]) for k in range(len(named))]
    totals, rows = zip(*pooled, strict=True)
    table = pd.DataFrame(rows, index=pd.Index(list(named), name="estimator", tupleize_cols=False))
    for name, best in [
        ("accuracy", table.accuracy.argmax()),
        ("log_loss", table.log_loss.argmin()),
    ]:
        table[f"{name}_diff"] = table[name] - table[name].iloc[best]
        table[f"{name}_diff_se"] = [_paired_error(x, totals[best], name) for x in totals]
    if others := [k for k, x in zip(named, totals, strict=True) if not _are_paired(x, totals[0])]:
        warn(
            f"{listing(others)} and {listing(list(named)[:1])} were scored on different entries, "
            "so their scores cannot be compared. Give all pipelines the same filters."
        )
    table.attrs["top_k"] = top_k
    return table


def _by_name(estimators: Any) -> dict[Any, Any]:
    if isinstance(estimators, Mapping):
        pairs = list(estimators.items())
    else:
        items = [] if hasattr(estimators, "fit") else as_sequence(estimators) or []
        pairs = [x if isinstance(x, tuple) else (type(unwrap(x)[0]).__name__, x) for x in items]
    if not pairs or not all(hasattr(model, "fit") for _, model in pairs):
        raise InputTypeError(
            f"estimators must be a dict or list of estimators, got {estimators!r}."
        )
    seen: Counter[Any] = Counter()
    named = {}
    for name, model in pairs:
        if any(
            x is not None for key, x in model.get_params().items() if key.endswith("checkpoint")
        ):
            raise ValueError(
                f"All folds of {name!r} would share one file, so leave checkpoint unset."
            )
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} {seen[name]}"] = model
    return named


def _pool(folds: list[FoldResult]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the totals of each independent unit, and an estimator's row of the table."""
    observations = pd.concat([fold.totals for fold in folds], ignore_index=True)
    # An observation whose unit is unknown counts as a unit of its own.
    units = observations.pop("unit")
    units = units.where(units >= 0, -1 - observations.index.to_series())
    numbers = np.unique(units, return_inverse=True)[1]
    totals = pd.DataFrame({name: np.bincount(numbers, x) for name, x in observations.items()})
    row: dict[str, Any] = {}
    for name, divisor in _DIVISORS.items():
        row[name], row[f"{name}_se"] = _ratio(totals[name], totals[divisor])
    row["fit_time"] = np.mean([fold.seconds for fold in folds])
    return totals, row | {"converged": all(fold.has_converged for fold in folds)}


def _ratio(values: pd.Series, sizes: pd.Series) -> tuple[float, float]:
    """Return a ratio of sums over units, and its standard error by the delta method."""
    ratio = values.sum(skipna=False) / sizes.sum()
    if len(values) < 2 or not np.isfinite(ratio):
        return ratio, np.nan
    return ratio, np.std((values - ratio * sizes) / sizes.mean(), ddof=1) / np.sqrt(len(values))


def _are_paired(totals: pd.DataFrame, others: pd.DataFrame) -> bool:
    return len(totals) == len(others) and np.allclose(totals["size"], others["size"], rtol=1e-12)


def _paired_error(totals: pd.DataFrame, best: pd.DataFrame, name: str) -> float:
    if not _are_paired(totals, best):
        return np.nan
    return _ratio(totals[name] - best[name], best["size"])[1]
