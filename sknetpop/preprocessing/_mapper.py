"""Replace vertices by their categories."""

import os
from collections import Counter
from collections.abc import Hashable, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.notices import counted, listing, warn
from sknetpop._core.parameters import InputTypeError, check_integer, check_option
from sknetpop._core.storage import NamesFileMixin, checks, private, record, stored
from sknetpop._core.typing import Observation, Observations
from sknetpop._core.validation import check_label, check_observations, describe, like_input
from sknetpop.io._api import as_pandas, label_text, require_columns
from sknetpop.preprocessing._base import RaggedTransformer
from sknetpop.preprocessing._tree import CategoryTree

_LABEL = checks.instance(Hashable, "a label")


@stored(
    "category_table",
    {
        "exact": private(checks.mapping(_LABEL, _LABEL)),
        "by_text": private(checks.mapping(checks.ANYTHING, _LABEL)),
    },
)
class CategoryTable:
    """A dict in which 7 and "7" find each other, since a log's ids may be read as either."""

    def __init__(self, mapping: Any) -> None:
        self._exact: dict[Hashable, Hashable] = {}
        for label, value in mapping.items():
            category = check_label(value, f"mapping[{label!r}]")
            if category is None:
                raise ValueError(
                    f"mapping[{label!r}] is missing. To drop that vertex, leave it out and pass "
                    "on_unknown='drop'."
                )
            if self._exact.setdefault(label, category) != category:
                raise ValueError(f"mapping gives {label!r} more than one category. Keep one.")
        self._by_text = {label_text(label): category for label, category in self._exact.items()}

    def get(self, label: Hashable) -> Hashable:
        return self._exact[label] if label in self._exact else self._by_text.get(label_text(label))


@stored(
    "category_mapper",
    {
        "lookup": private(record(CategoryTable, CategoryTree)),
        "unknown_": checks.mapping(_LABEL, checks.integer()),
    },
)
class CategoryMapper(NamesFileMixin, RaggedTransformer):
    """Replace each vertex of a log, or of observations, by its category.

    Parameters
    ----------
    mapping : dict, Series, path or DataFrame
        A dict or Series from labels to categories, or a category tree. A tree has the columns
        id, name and parent id, under those names or as the first three with no header. A vertex
        is looked up by id and then by name, and becomes the name of its ancestor.
    level : int, default=1
        The level of the tree to map to, where 1 is the top. A category above that level is kept as
        it is.
    on_unknown : {"warn", "keep", "drop", "raise"}, default="warn"
        What to do with a vertex that ``mapping`` lacks: keep it and issue a
        :class:`~sknetpop.io.DataWarning`, keep it quietly, drop its rows or entries, or raise.
        A path or observation that loses all its entries is dropped too.

    Attributes
    ----------
    unknown_ : dict
        How often each unknown vertex occurs in the data given to ``fit``, commonest first.

    See Also
    --------
    CheckinSequencer : Cut a log into observations of paths.

    Examples
    --------
    >>> import pandas as pd
    >>> from sknetpop.preprocessing import CategoryMapper
    >>> CategoryMapper({"Pub": "Out", "Cafe": "Out"}).fit_transform([[("Cafe", "Pub")]])
    [[('Out', 'Out')]]
    >>> tree = pd.DataFrame({"id": [1, 2], "name": ["Food", "Bakery"], "parent": [None, 1]})
    >>> CategoryMapper(tree).fit_transform([[("Bakery", 2, "Food")]])
    [[('Food', 'Food', 'Food')]]
    """

    _path_parameter = "mapping"
    _kept_with_path = ("level", "_lookup")

    def __init__(self, mapping: Any, *, level: int = 1, on_unknown: str = "warn") -> None:
        self.mapping = mapping
        self.level = level
        self.on_unknown = on_unknown

    def fit(self, X: Any, y: Any = None) -> "CategoryMapper":
        """Load the mapping, and count the vertices of ``X`` that it lacks."""
        check_option(self.on_unknown, "on_unknown", ("warn", "keep", "drop", "raise"))
        level = check_integer(self.level, "level")
        self._lookup: CategoryTable | CategoryTree
        if isinstance(self.mapping, Mapping | pd.Series):
            self._lookup = CategoryTable(self.mapping)
        elif self._has_loaded_path():
            self._lookup = self._loaded_tree(level)
        elif isinstance(self.mapping, str | os.PathLike | pd.DataFrame):
            self._lookup = CategoryTree(self.mapping, level)
        else:
            raise InputTypeError(
                "mapping must be a dict, or the path or DataFrame of a category tree, got "
                f"{describe(self.mapping)}."
            )
        self.unknown_ = self._look_up(_check_input(X))[1]
        return self

    def _loaded_tree(self, level: int) -> CategoryTree:
        """Return the tree that was saved with the model, in place of the file that it names."""
        loaded = self._loaded or {}
        if loaded["_lookup"] is None or loaded["level"] != level:
            raise ValueError(
                f"mapping={self.mapping!r} came from a saved model, so that file is not opened, "
                f"and the model holds no categories for level={level}. To read the file, call "
                "set_params(mapping=...) with its path."
            )
        return loaded["_lookup"]

    def transform(self, X: Any) -> Any:
        """Replace the vertices. Missing entries stay missing.

        Parameters
        ----------
        X : DataFrame or sequence of observations
            A log with a column ``vertex``, or observations.

        Returns
        -------
        DataFrame, Series or list
            A copy of the log, or the observations: in a Series if ``X`` is one.
        """
        check_is_fitted(self)
        data = _check_input(X)
        categories, unknown = self._look_up(data)
        if unknown and self.on_unknown == "warn":
            warn(
                f"{_describe_unknown(unknown)} They were kept as they are. Pass on_unknown='keep' "
                "to confirm, or 'drop' or 'raise'."
            )
        if self.on_unknown != "drop":
            categories |= {label: label for label in unknown}
        elif unknown and not categories:
            raise ValueError(f"{_describe_unknown(unknown)} Dropping them leaves nothing.")
        if isinstance(data, pd.DataFrame):
            return _map_log(data, categories)
        return _map_observations(data, categories, X)

    def _look_up(self, data: Any) -> tuple[dict[Hashable, Hashable], dict[Hashable, int]]:
        """Return the category of each known vertex, and the count of each unknown one."""
        categories, unknown = {}, {}
        for label, count in _count_vertices(data).most_common():
            if (category := self._lookup.get(label)) is None:
                unknown[label] = count
            else:
                categories[label] = category
        if unknown and self.on_unknown == "raise":
            raise ValueError(
                f"{_describe_unknown(unknown)} Add them, or pass on_unknown='keep' or 'drop'."
            )
        return categories, unknown


def _check_input(X: Any) -> Any:
    X = as_pandas(X)
    if not isinstance(X, pd.DataFrame):
        return check_observations(X, allow_missing=True)
    require_columns(X, ["vertex"], "X", "Read the log with sknetpop.io.read_checkins.")
    return X


def _count_vertices(data: Any) -> Counter[Hashable]:
    if isinstance(data, pd.DataFrame):
        codes, labels = pd.factorize(data["vertex"])
        counts = np.bincount(codes[codes >= 0]).tolist()
        return Counter(dict(zip(labels.tolist(), counts, strict=True)))
    found = Counter(chain.from_iterable(chain.from_iterable(data)))
    del found[None]
    return found


def _describe_unknown(unknown: dict[Hashable, int]) -> str:
    return (
        f"The mapping lacks {counted(len(unknown), 'label')}, found in "
        f"{counted(sum(unknown.values()), 'check-in')}: {listing(unknown, 5)}."
    )


def _map_log(log: pd.DataFrame, categories: dict[Hashable, Hashable]) -> pd.DataFrame:
    codes, labels = pd.factorize(log["vertex"])
    known = np.array([label in categories for label in labels.tolist()], dtype=bool)
    targets = [categories[label] for label in labels[known].tolist()]
    values = pd.Index(targets, dtype=object if (codes < 0).any() else None, tupleize_cols=False)
    kept = np.append(known, True)[codes]
    positions = np.append(np.cumsum(known) - 1, -1)[codes[kept]]
    return log[kept].assign(vertex=values.array.take(positions, allow_fill=True))


def _map_observations(
    observations: list[Observation], categories: dict[Hashable, Hashable], X: Observations
) -> Observations:
    categories = categories | {None: None}
    mapped = []
    for observation in observations:
        paths = (tuple(categories[v] for v in path if v in categories) for path in observation)
        mapped.append([path for path in paths if path])
    kept = [bool(observation) for observation in mapped]
    return like_input([o for o in mapped if o], X[kept] if isinstance(X, pd.Series) else X)
