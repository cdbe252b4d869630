"""The costs of optimal matching, a distance between paths that weighs each substitution."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.graphs.steps import count_steps
from sknetpop._core.limits import MAX_GRAPH_VERTICES
from sknetpop._core.notices import listing
from sknetpop._core.parameters import InputTypeError, check_real
from sknetpop._core.storage import stored_setting
from sknetpop._core.typing import FloatArray, Observations
from sknetpop._core.validation import check_observations

#: The limit on the cost of an insertion or of an unpaired path, which keeps their sums finite.
MAX_COST = 1e12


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

    See Also
    --------
    levenshtein_distance : The same edits, at a cost of 1 each.
    pairwise_path_distances : The distances between paths under these costs.
    pairwise_distances : The distances between observations that are built on them.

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
        check_real(self.indel, "indel", low=0, high=MAX_COST, strict=True)
        # The class is frozen, so the checked table cannot be assigned in the usual way.
        object.__setattr__(self, "substitution", _read_substitution_costs(self.substitution))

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
        n_labels = len(vocabulary)
        if n_labels > MAX_GRAPH_VERTICES:
            raise ValueError(
                f"A table of costs holds up to {MAX_GRAPH_VERTICES:,} labels, not {n_labels:,}."
            )
        steps = count_steps(
            vocabulary.encode(observations), n_labels, directed=True, self_loops=True
        )
        counts = steps.sum(axis=0).reshape(n_labels, n_labels)
        rates = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        costs = 2 - rates - rates.T
        np.fill_diagonal(costs, 0)
        labels = pd.Index(vocabulary.labels, tupleize_cols=False)
        return cls(pd.DataFrame(costs, index=labels, columns=labels), indel)

    def _gains(self, labels: Sequence[Hashable], allow_unknown: bool) -> FloatArray:
        """Return what each substitution among ``labels`` saves against a deletion and an insertion.

        One more row and column serve gaps. Replacing a gap, or a label that the table lacks, costs
        as much as the dearest substitution.
        """
        row_of_label = {label: k for k, label in enumerate(self.substitution.index.tolist())}
        unknown = [label for label in labels if label not in row_of_label]
        if unknown and not allow_unknown:
            raise ValueError(f"The table of substitution costs lacks {listing(unknown, 5)}.")
        costs = self.substitution.to_numpy()
        # If every substitution is free, an unknown label is deleted and inserted instead.
        unknown_cost = costs.max() if costs.max() > 0 else 2 * self.indel
        unknown_row = len(costs)
        costs = np.pad(costs, (0, 1), constant_values=unknown_cost)
        rows = [row_of_label.get(label, unknown_row) for label in labels] + [unknown_row]
        return np.ascontiguousarray(2.0 * self.indel - costs[np.ix_(rows, rows)])


def _read_substitution_costs(substitution: Any) -> pd.DataFrame:
    """Check a table of costs. Return it exactly symmetric, with its columns in the rows' order."""
    if isinstance(substitution, Real | str):
        raise InputTypeError(
            "substitution must be a table of costs. For one cost, use path_metric="
            "'levenshtein' or 'lcs', or see OptimalMatching.from_transitions."
        )
    table = pd.DataFrame(substitution).astype(float)
    has_unique_labels = table.index.is_unique and table.columns.is_unique
    if table.empty or not has_unique_labels or set(table.index) != set(table.columns):
        raise ValueError("substitution must have one row and one column for each label.")
    table = table.reindex(columns=table.index)
    costs = table.to_numpy()

    def refuse(is_wrong: NDArray[np.bool_], requirement: str) -> None:
        if is_wrong.any():
            labels = table.index.tolist()
            row, column = np.argwhere(is_wrong)[0]
            raise ValueError(
                f"The cost of replacing {labels[row]!r} by {labels[column]!r} must be "
                f"{requirement}."
            )

    refuse(~np.isfinite(costs) | (costs < 0), "a finite number of at least 0")
    refuse(np.diag(costs.diagonal() != 0), "0")
    refuse(~np.isclose(costs, costs.T), "the same in both directions")
    return (table + costs.T) / 2
