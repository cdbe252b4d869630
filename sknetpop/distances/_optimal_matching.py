"""The costs of optimal matching."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.graphs.steps import count_steps
from sknetpop._core.limits import MAX_GRAPH_VERTICES
from sknetpop._core.notices import listing
from sknetpop._core.parameters import InputTypeError, check_real
from sknetpop._core.storage import stored_setting
from sknetpop._core.typing import FloatArray, Observations
from sknetpop._core.validation import check_observations


@stored_setting("optimal_matching")
@dataclass(frozen=True, eq=False, repr=False)
class OptimalMatching:
    """A ``path_metric`` with a cost for each substitution, as in sequence analysis.

    The distance is the least total cost of edits that turn one path into the other.

    Parameters
    ----------
    substitution : DataFrame, dict of dicts or square array
        The cost of replacing each label by each other one. It must be symmetric, with 0 on the
        diagonal. The rows and columns of an array stand for the labels 0, 1, 2 and so on.
    indel : float, default=1.0
        The cost of inserting or deleting one entry.

    Examples
    --------
    >>> from sknetpop.distances import OptimalMatching, pairwise_path_distances
    >>> costs = OptimalMatching([[0, 0.5, 2], [0.5, 0, 2], [2, 2, 0]], indel=1.5)
    >>> pairwise_path_distances([(0, 2)], [(1, 2), (2,), (2, 2)], costs).tolist()
    [[0.5, 1.5, 2.0]]
    """

    substitution: Any
    indel: float = 1.0

    def __post_init__(self) -> None:
        check_real(self.indel, "indel", low=0, high=1e12, strict=True)
        if isinstance(self.substitution, Real | str):
            raise InputTypeError(
                "substitution must be a table of costs. For one cost, use path_metric="
                "'levenshtein' or 'lcs', or see OptimalMatching.from_transitions."
            )
        table = pd.DataFrame(self.substitution).astype(float)
        is_square = table.index.is_unique and table.columns.is_unique
        if table.empty or not is_square or set(table.index) != set(table.columns):
            raise ValueError("substitution must have one row and one column for each label.")
        table = table.reindex(columns=table.index)
        costs = table.to_numpy()
        for is_wrong, demand in [
            (~(np.isfinite(costs) & (costs >= 0)), "a finite number of at least 0"),
            (np.diag(costs.diagonal() != 0), "0"),
            (~np.isclose(costs, costs.T), "the same in both directions"),
        ]:
            if is_wrong.any():
                old, new = (table.index.tolist()[k] for k in np.argwhere(is_wrong)[0])
                raise ValueError(f"The cost of replacing {old!r} by {new!r} must be {demand}.")
        object.__setattr__(self, "substitution", (table + costs.T) / 2)

    def __repr__(self) -> str:
        return f"OptimalMatching(<{len(self.substitution)} labels>, indel={self.indel})"

    @classmethod
    def from_transitions(cls, X: Observations, indel: float = 1.0) -> "OptimalMatching":
        """Make two labels cheap to exchange if one often follows the other.

        Parameters
        ----------
        X : sequence of observations
            The data, whose paths give the rate p(a, b) at which b follows a.
        indel : float, default=1.0
            The cost of inserting or deleting one entry.

        Returns
        -------
        OptimalMatching
            Its costs are ``2 - p(a, b) - p(b, a)``.
        """
        observations = check_observations(X)
        vocabulary = Vocabulary.learn(observations)
        if (size := len(vocabulary)) > MAX_GRAPH_VERTICES:
            raise ValueError(
                f"A table of costs holds up to {MAX_GRAPH_VERTICES:,} labels, not {size:,}."
            )
        steps = count_steps(vocabulary.encode(observations), size, True, self_loops=True)
        counts = steps.sum(axis=0).reshape(size, size)
        rates = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        labels = pd.Index(vocabulary.labels, tupleize_cols=False)
        return cls(pd.DataFrame((2 - rates - rates.T) * (1 - np.eye(size)), labels, labels), indel)

    def _gains(self, labels: Sequence[Hashable], allow_unknown: bool) -> FloatArray:
        """Return the table for the kernels. An unknown label has the highest cost of all."""
        places = {label: k for k, label in enumerate(self.substitution.index.tolist())}
        if not allow_unknown and (unknown := [x for x in labels if x not in places]):
            raise ValueError(f"The table of substitution costs lacks {listing(unknown, 5)}.")
        costs = self.substitution.to_numpy()
        costs = np.pad(costs, (0, 1), constant_values=costs.max() or 2 * self.indel)
        rows = [*(places.get(label, -1) for label in labels), -1]
        return np.ascontiguousarray(2.0 * self.indel - costs[np.ix_(rows, rows)])
