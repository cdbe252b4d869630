"""A parameter that names a file. If its value came from a saved model, that file is never opened.

Otherwise a saved model could choose a file for ``fit`` to read or to create. The parameter keeps
its value, and the user confirms it by setting it again.
"""

from os import PathLike
from typing import Any, ClassVar


class NamesFileMixin:
    """Remembers that a path was loaded, also in clones. It comes before ``BaseEstimator``."""

    #: The parameter that may hold a path.
    _path_parameter: ClassVar[str]
    #: Attributes that a clone needs in place of the file's contents.
    _kept_with_path: ClassVar[tuple[str, ...]] = ()
    #: The path and those attributes, as they were loaded.
    _loaded: dict[str, Any] | None = None

    def _mark_as_loaded(self) -> None:
        """Note the path that a saved model came with. Loading calls this."""
        state = vars(self)
        if isinstance(state[self._path_parameter], str | PathLike):
            names = (self._path_parameter, *self._kept_with_path)
            self._loaded = {name: state.get(name) for name in names}

    def _has_loaded_path(self) -> bool:
        """Tell whether the parameter still holds the path that came from a saved model."""
        path = vars(self)[self._path_parameter]
        if self._loaded is None or not isinstance(path, str | PathLike):
            return False
        return path == self._loaded[self._path_parameter]

    def set_params(self, **params: Any) -> Any:
        """Set the parameters, as in scikit-learn, and return the estimator."""
        if self._path_parameter in params:
            vars(self).pop("_loaded", None)
        return super().set_params(**params)  # type: ignore[misc]

    def __sklearn_clone__(self) -> Any:
        clone = super().__sklearn_clone__()  # type: ignore[misc]
        if self._loaded is not None:
            clone._loaded = self._loaded
        return clone
