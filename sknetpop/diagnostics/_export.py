"""Posterior draws as arrays, and as a DataTree."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import Estimator
from sknetpop._core.notices import import_optional
from sknetpop._core.parameters import InputTypeError, check_flag
from sknetpop._core.unwrap import unwrap
from sknetpop._core.version import __version__


def posterior_draws(model: Any) -> dict[str, Any]:
    """Return an array of shape (n_chains, n_draws, ...) for each named quantity."""
    model, _ = unwrap(model)
    if not isinstance(model, Estimator):
        raise InputTypeError(f"{type(model).__name__} has no posterior draws.")
    check_is_fitted(model)
    return model._posterior_draws()


def to_datatree(model: Any, X: Any = None, *, log_likelihood: bool = True) -> Any:
    """Export the posterior draws for ArviZ. This needs xarray.

    Parameters
    ----------
    model : fitted estimator or pipeline
        A Bayesian estimator, or a pipeline that ends in one.
    X : sequence of observations or graphs, or whatever the pipeline takes, optional
        The training data, for the group ``log_likelihood`` that ``arviz.loo`` needs. SIS, SIM and
        the consensus model keep their training data, though not in the order of ``X``. Pass ``X``
        to compare models observation by observation. ``RenewalModel`` always uses its own.
    log_likelihood : bool, default=True
        Whether to add that group. It takes 8 bytes for each draw and observation.

    Returns
    -------
    xarray.DataTree
        Its ``posterior`` group has the dimensions ``chain`` and ``draw``. A mode is not a number,
        so SIS and SIM give its ``mode_distance`` from ``mode_`` and its sizes ``mode_paths`` and
        ``mode_entries``. ArviZ before 1.0 takes ``arviz.from_datatree(tree)``. The consensus
        model, the topic model and ``NetworkMixture`` give ``log_likelihood`` for the thinned draws
        that they store in full, and its coordinate ``draw`` numbers them as in ``posterior``.
        xarray forbids "/" in a name, so "÷" stands for it.

    Examples
    --------
    >>> from sknetpop import SNF
    >>> from sknetpop.diagnostics import to_datatree
    >>> to_datatree(SNF().fit([[("a", "b")], [("a", "b", "b")]]))["posterior"]["gamma"].shape
    (4, 500)
    """
    draws = _without_slashes(posterior_draws(model))
    xarray = import_optional("xarray", "to_datatree")
    variables = {
        name: (["chain", "draw", *(f"{name}_dim_{k}" for k in range(values.ndim - 2))], values)
        for name, values in draws.items()
    }
    n_chains, n_draws = next(iter(draws.values())).shape[:2]
    posterior = xarray.Dataset(
        variables,
        coords={"chain": range(n_chains), "draw": range(n_draws)},
        attrs={"inference_library": "sknetpop", "inference_library_version": __version__},
    )
    groups = {"posterior": posterior}
    if statistics := unwrap(model)[0]._sampler_statistics():
        columns = {name: (["chain", "draw"], values) for name, values in statistics.items()}
        groups["sample_stats"] = xarray.Dataset(columns, posterior.coords)
    if check_flag(log_likelihood, "log_likelihood"):
        model, X = unwrap(model, X)
        if (scores := model._pointwise_log_likelihood(X)) is not None:
            kept = model._scored_draws()
            axes = {
                "chain": range(len(scores)),
                "draw": range(scores.shape[1]) if kept is None else kept,
                "observation": range(scores.shape[2]),
            }
            groups["log_likelihood"] = xarray.Dataset({"X": (list(axes), scores)}, axes)
        elif X is not None:
            raise ValueError(
                f"This {type(model).__name__} has no likelihood for each observation. Leave out X."
            )
    return xarray.DataTree.from_dict(groups)


def _without_slashes(draws: dict[str, Any]) -> dict[str, Any]:
    renamed = {}
    for name, values in draws.items():
        new = name.replace("/", "\N{DIVISION SIGN}")
        while new != name and (new in draws or new in renamed):
            new += "'"
        renamed[new] = values
    return renamed
