"""Matrices of distances between observations, graphs or paths."""

from collections.abc import Hashable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from sknetpop._core.coding import are_plain, code_paths
from sknetpop._core.encoding import Encoded
from sknetpop._core.graphs.space import as_graphs
from sknetpop._core.limits import MAX_PATH_LENGTH
from sknetpop._core.parameters import InputTypeError, check_flag, check_n_jobs, check_option
from sknetpop._core.typing import FloatArray, Observation, Observations, Path, PathLike
from sknetpop._core.validation import as_sequence, check_observations, check_path, describe
from sknetpop.distances._geometry import steinhaus
from sknetpop.distances._groups._columns import remember_index
from sknetpop.distances._observations._costs import METRICS, fastest_form, read_costs, sizes_under
from sknetpop.distances._observations._graphs import GRAPH_METRICS, graph_distances
from sknetpop.distances._observations._matrix import distance_matrix, path_distance_matrix
from sknetpop.distances._optimal_matching import OptimalMatching

# Normalising this many rows at a time keeps the temporary arrays small.
_ROWS_AT_ONCE = 256


def pairwise_distances(
    X: Observations,
    Y: Observations = None,
    metric: str = "edit",
    path_metric: str | OptimalMatching = "lcs",
    normalize: bool = False,
    n_jobs: int | None = None,
    *,
    penalty: float | None = None,
) -> FloatArray:
    """Compute the distance between each observation in X and each in Y.

    The result suits scikit-learn's ``metric="precomputed"``.

    Parameters
    ----------
    X : sequence of observations or graphs
        The items for the rows of the matrix.
    Y : sequence of observations or graphs, optional
        The items for the columns. The default is ``X``, which halves the work.
    metric : {"edit", "matching", "dtw", "emd", "hamming", "jaccard", "l2"}, default="edit"
        The distance between observations. The last three compare graphs, or the graphs that count
        the observations' steps. See :doc:`/distances`.
    path_metric : {"lcs", "lsp", "levenshtein"} or OptimalMatching, default="lcs"
        The distance between paths.
    normalize : bool, default=False
        Apply the Steinhaus transform, which scales distances to lie between 0 and 1. Time warping
        breaks the triangle inequality, and can reach up to 2.
    n_jobs : int, optional
        The number of joblib workers.
    penalty : float, optional
        The cost of a path that "edit" or "matching" leaves without a partner. By default it is the
        cost of deleting all its entries.

    Returns
    -------
    ndarray of float, shape (len(X), len(Y))
        The distances. If ``X`` is a Series, :func:`group_test` and
        :func:`~sknetpop.plotting.plot_map` can still find its index when they are given this array.
        A copy of the array has no index.

    See Also
    --------
    pairwise_path_distances : The distances between single paths.
    align : The pairing of paths behind one distance.
    group_test : Test whether groups of observations differ.

    References
    ----------
    Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
    Metrics".

    Examples
    --------
    >>> from sknetpop.distances import pairwise_distances
    >>> pairwise_distances([[(0, 1), (2,)], [(0, 1)], [(2,), (0, 1)]], metric="matching")
    array([[0., 1., 0.],
           [1., 0., 1.],
           [0., 1., 0.]])
    """
    check_option(metric, "metric", (*METRICS, *GRAPH_METRICS))
    check_flag(normalize, "normalize")
    check_n_jobs(n_jobs)
    if metric in GRAPH_METRICS:
        if normalize or penalty is not None or path_metric != "lcs":
            raise ValueError(f"metric={metric!r} takes no path_metric, normalize or penalty.")
        return remember_index(graph_distances(X, Y, metric), X)

    codes: dict[Hashable, int] = {}
    rows = _encode(check_observations(X), codes)
    columns = rows if Y is None else _encode(check_observations(Y, "Y"), codes)
    distance = fastest_form(read_costs(metric, path_metric, penalty, labels=list(codes)))
    distances = distance_matrix(rows, columns, distance, n_jobs)
    if normalize:
        row_sizes = sizes_under(distance, rows)[:, None]
        column_sizes = sizes_under(distance, columns)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            block = slice(start, start + _ROWS_AT_ONCE)
            distances[block] = steinhaus(distances[block], row_sizes[block], column_sizes)
    return remember_index(distances, X)


def pairwise_path_distances(
    X: Sequence[PathLike],
    Y: Sequence[PathLike] | None = None,
    path_metric: str | OptimalMatching = "lcs",
    n_jobs: int | None = None,
) -> NDArray[Any]:
    """Compute the distance between each path in X and each in Y.

    Parameters
    ----------
    X : sequence of paths
        The paths for the rows of the matrix.
    Y : sequence of paths, optional
        The paths for the columns. The default is ``X``.
    path_metric : {"lcs", "lsp", "levenshtein"} or OptimalMatching, default="lcs"
        The distance between paths.
    n_jobs : int, optional
        The number of joblib workers.

    Returns
    -------
    ndarray of shape (len(X), len(Y))
        The distances, as int32, or as floats for optimal matching.

    See Also
    --------
    pairwise_distances : The distances between observations, which are lists of paths.
    OptimalMatching : A distance between paths with a cost for each substitution.

    References
    ----------
    Hyyrö, "Bit-parallel LCS-length computation revisited".

    Hyyrö, "A bit-vector algorithm for computing Levenshtein and Damerau edit distances".

    Examples
    --------
    >>> from sknetpop.distances import pairwise_path_distances
    >>> pairwise_path_distances([(0, 1, 2)], [(0, 2), (1, 2), (3,)], path_metric="lsp").tolist()
    [[3, 1, 4]]
    """
    check_n_jobs(n_jobs)
    codes: dict[Hashable, int] = {}
    rows = _encode([_check_paths(X, "X")], codes)
    columns = rows if Y is None else _encode([_check_paths(Y, "Y")], codes)
    # Only the distance between paths is used, so any metric would do.
    distance = read_costs("edit", path_metric, penalty=None, labels=list(codes))
    return path_distance_matrix(rows, columns, distance, n_jobs)


def read_matrix(X: Any, arguments: dict[str, Any]) -> FloatArray:
    """Return the distances among ``X``, given keyword arguments of :func:`pairwise_distances`.

    With ``metric="precomputed"``, ``X`` is already that matrix, and is only checked.
    """
    if arguments.get("metric") != "precomputed":
        if as_graphs(X) is not None:
            arguments = {"metric": "hamming"} | arguments
        return pairwise_distances(X, None, **arguments)
    if len(arguments) > 1:
        raise ValueError("metric='precomputed' takes no other argument of a distance.")
    matrix = check_array(X, dtype=float, input_name="X")
    is_symmetric = matrix.shape[0] == matrix.shape[1] and np.allclose(matrix, matrix.T)
    if not is_symmetric or (matrix < 0).any() or matrix.trace() != 0:
        raise ValueError("X must be a symmetric matrix of distances, with 0 on its diagonal.")
    return matrix


def _encode(observations: list[Observation], codes: dict[Hashable, int]) -> Encoded:
    """Encode observations, and add their new labels to ``codes``.

    No distance depends on the order of the codes, so the labels are numbered as they come.
    """
    entries, path_offsets = code_paths(list(chain.from_iterable(observations)), codes, None)
    observation_offsets = np.cumsum([0, *map(len, observations)], dtype=np.int64)
    return Encoded(entries, path_offsets, observation_offsets)


def _check_paths(paths: Sequence[PathLike], name: str) -> list[Path]:
    """Check a list of paths. Unlike those of an observation, they may be empty."""
    items = as_sequence(paths)
    if items is None:
        raise InputTypeError(f"{name} must be a list of paths, got {describe(paths)}.")
    if len(items) == 0:
        raise ValueError(f"{name} is empty. At least one path is needed.")
    if are_plain(items, 0, MAX_PATH_LENGTH):
        return list(items)
    return [check_path(path, f"{name}, path {j}", allow_empty=True) for j, path in enumerate(items)]
