"""The data of a comparison, with the weight and the independent unit of each observation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.typing import FloatArray, IntArray
from sknetpop._core.validation import check_groups, check_observations
from sknetpop._core.weights import check_sample_weight, weights_by_user, weights_of_scored


@dataclass(frozen=True, eq=False)
class ComparisonData:
    """A log or a Series of observations. Each observation has a name, which pipelines keep."""

    X: Any
    #: For each row of ``X``: the name of its observation, which in a log is the user.
    names: pd.Index
    #: For each row: the number of its group, or without groups that of its observation.
    units: IntArray
    #: The weights by name, or None if none were given.
    weights: pd.Series | None

    @classmethod
    def read(cls, X: Any, groups: Any, sample_weight: Any) -> "ComparisonData":
        given, weights = X, None
        if isinstance(X, pd.DataFrame):
            names = pd.Index(X["user"]) if "user" in X else pd.RangeIndex(len(X))
            if sample_weight is not None:
                weights = _weights_of_log(X, names, sample_weight)
        else:
            X = _named_series(X)
            names = X.index
            if sample_weight is not None:
                weights = pd.Series(check_sample_weight(sample_weight, given, len(X)), names)
        check_groups(groups, given, len(X))
        members = names if groups is None else pd.Series(groups)
        return cls(X, names, pd.factorize(members, use_na_sentinel=False)[0], weights)

    def describe(self, rows: Any, data: Any, size: int) -> tuple[IntArray | None, FloatArray]:
        """Return the units and weights of the ``size`` observations that these rows have become.

        ``data`` is what a pipeline made of the rows. The units are None if it lost their names.
        """
        names = self.names[rows]
        units = pd.Series(self.units[rows], names)[~names.duplicated()]
        if isinstance(data, pd.Series) and data.index.isin(units.index).all():
            units = units.loc[data.index]
        elif isinstance(self.X, pd.DataFrame) or size != len(units):
            if self.weights is not None:
                raise ValueError(
                    "A step of the pipeline does not keep the index of the observations, so "
                    "sample_weight cannot follow them. Let it return a Series with that index."
                )
            return None, np.ones(size)
        weights = np.ones(size) if self.weights is None else self.weights.loc[units.index]
        return units.to_numpy(), np.asarray(weights)


def _named_series(X: Any) -> pd.Series:
    """Keep the index of a Series if it tells the observations apart, since messages quote it."""
    observations = check_observations(X, allow_missing=True)
    is_named = isinstance(X, pd.Series) and X.index.is_unique
    return pd.Series(observations, index=X.index if is_named else None, dtype=object)


def _weights_of_log(log: pd.DataFrame, names: pd.Index, sample_weight: Any) -> pd.Series:
    by_user = weights_by_user(log, sample_weight)
    if not isinstance(by_user, pd.Series) or by_user.index.name != "user":
        raise ValueError(
            f"For a log, sample_weight must have one value for each of its {len(log):,} rows, or "
            "be a Series with an index that is named 'user'."
        )
    users = names.unique()
    return pd.Series(weights_of_scored(by_user, log, users), users)
