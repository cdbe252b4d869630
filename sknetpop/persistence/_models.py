"""save_model and load_model."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

from sklearn.utils.validation import check_is_fitted

from sknetpop import _registry  # noqa: F401  Its imports declare every stored class.
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.storage import read_archive, write_archive
from sknetpop._core.storage.records import check_model
from sknetpop._core.storage.values import RECIPES


def _check(model: Any) -> None:
    check_model(model, "model")


def save_model(model: Any, path: str | PathLike[str]) -> None:
    """Store a fitted estimator with its settings, its draws and the library's version.

    The file is written whole or not at all, and later releases will open it. A SIS or SIM
    estimator keeps its training observations, and so does its file.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The model must be made of sknetpop's own estimators and transformers. A function among its
        parameters is stored only by the name of that parameter.
    path : str or path
        The file, whose name usually ends in ``.sknetpop``.

    Examples
    --------
    >>> import tempfile
    >>> from sknetpop import MarkovBaseline
    >>> from sknetpop.persistence import load_model, save_model
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(MarkovBaseline().fit([[("a", "b")]]), f"{folder}/chain.sknetpop")
    ...     load_model(f"{folder}/chain.sknetpop").predict([[("a", None)]])
    [[('a', 'b')]]
    """
    if not hasattr(model, "get_params") or isinstance(model, type):
        raise InputTypeError(
            f"model is {model!r}, but a fitted estimator is needed before the path."
        )
    check_is_fitted(model)
    functions: dict[str, Callable[..., Any]] = {}
    for name, value in model.get_params().items():
        is_function = callable(value) and not any(
            isinstance(value, x.kind) for x in RECIPES.values()
        )
        if is_function and not any(value is known for known in functions.values()):
            functions[name] = value
    write_archive(path, "model", model, _check, functions)


def load_model(
    path: str | PathLike[str], *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> Any:
    """Open a file from :func:`save_model`. A damaged or newer one raises a ValueError.

    A file of an older format is upgraded as it is read, and stays as it is on disk.

    Parameters
    ----------
    path : str or path
        The file.
    functions : dict, optional
        The functions that the model had as parameters, such as ``{"path_metric": my_distance}``.

    Returns
    -------
    estimator or Pipeline
        It predicts as the saved one did.
    """
    return read_archive(path, "model", _check, functions)
