"""One table of held-out scores for several estimators."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from sknetpop._core.notices import listing, warn
from sknetpop._core.parallel import progress_bar
from sknetpop._core.parameters import InputTypeError, check_integer, check_n_jobs
from sknetpop._core.typing import FloatArray
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import as_sequence, check_observations, like_input
from sknetpop.model_selection._folds import make_folds, score_fold, select_in_training_only


def compare(
    estimators: Any,
    X: Any,
    *,
    cv: Any = 5,
    groups: Any = None,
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
        Complete observations, or a log for a ``CheckinImputer`` and for pipelines that start from
        one.
    cv : int, splitter or iterable of splits, default=5
        The cross-validation folds. A number gives consecutive folds, or ``GroupKFold`` if there are
        groups.
    groups : array-like, optional
        Labels whose rows must stay in one fold. For a log, the default is its ``user`` column.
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
        standard error, such as ``accuracy_se``, that takes observations as the independent units.
        ``fit_time`` is the mean in seconds, and ``converged`` says whether all folds did.
        ``accuracy_diff`` and ``log_loss_diff`` are the differences from the estimator that is best
        in that score. Judge them by ``accuracy_diff_se`` and ``log_loss_diff_se``, which pair the
        two on each observation. Those are NaN if the two were scored on different entries.

    Notes
    -----
    Where ``vertices``, ``max_path_length`` or ``max_paths`` is not set, it is inferred from all of
    ``X``. Each model's probabilities then sum to 1 over a space that holds the held-out data. A
    search over a whole pipeline is left as it is. A ``NeighborhoodSelector`` selects in training
    only, so that every estimator is scored on everyone.

    A model of sequences is scored by the sum over all orders of an observation's paths. That is
    exact for small observations. For larger ones it is estimated from the likeliest orders and
    some random ones, and its log tends to be a little low.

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
    if not isinstance(X, pd.DataFrame):
        X = pd.Series(like_input(check_observations(X), X))
    folds = make_folds(X, cv, groups)
    tasks = [
        delayed(score_fold)(select_in_training_only(clone(model)), X, train, test, top_k)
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
    if others := [
        k
        for k, x in zip(named, totals, strict=True)
        if not np.array_equal(x["size"], totals[0]["size"])
    ]:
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


def _pool(folds: list[tuple[pd.DataFrame, float, bool]]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the totals of all held-out observations, and an estimator's row of the table."""
    tables, seconds, converged = zip(*folds, strict=True)
    totals, row = pd.concat(tables), {}
    for name in totals.columns[:-1]:
        sizes = np.ones(len(totals)) if name == "log_likelihood" else totals["size"].to_numpy()
        row[name], row[f"{name}_se"] = _ratio(totals[name].to_numpy(), sizes)
    return totals, row | {"fit_time": np.mean(seconds), "converged": all(converged)}


def _ratio(values: FloatArray, sizes: FloatArray) -> tuple[float, float]:
    """Return a ratio of sums over observations, and its standard error."""
    ratio = values.sum() / sizes.sum()
    if len(values) < 2 or not np.isfinite(ratio):
        return ratio, np.nan
    return ratio, np.std((values - ratio * sizes) / sizes.mean(), ddof=1) / np.sqrt(len(values))


def _paired_error(totals: pd.DataFrame, best: pd.DataFrame, name: str) -> float:
    if not np.array_equal(totals["size"], best["size"]):
        return np.nan
    return _ratio(totals[name].to_numpy() - best[name].to_numpy(), best["size"].to_numpy())[1]
