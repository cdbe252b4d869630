"""Matrices of distances, computed in blocks of rows."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from sklearn.utils import check_array

from sknetpop._core.coding import are_plain, code_paths
from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.graphs.space import as_graphs
from sknetpop._core.limits import MAX_PATH_LENGTH
from sknetpop._core.parallel import Monitor, run_tasks, shared
from sknetpop._core.parameters import InputTypeError, check_flag, check_n_jobs, check_option
from sknetpop._core.runtime import Cancelled, Meter
from sknetpop._core.typing import Coded, FloatArray, Observation, Observations, PathLike
from sknetpop._core.validation import as_sequence, check_observations, check_path, describe
from sknetpop.distances._costs import (
    METRICS,
    CostDistance,
    fastest_form,
    read_costs,
    sizes_under,
)
from sknetpop.distances._custom import CustomDistance, Distance
from sknetpop.distances._geometry import Geometry, steinhaus
from sknetpop.distances._graphs import GRAPH_METRICS, graph_distances
from sknetpop.distances._kernels import fill_distances, mirror
from sknetpop.distances._labels import remember_index
from sknetpop.distances._optimal_matching import OptimalMatching

_BLOCKS_PER_WORKER = 4
_ROWS_AT_ONCE = 256
# With fewer pairs of entries than this, starting workers takes longer than the job.
_LEAST_PARALLEL_WORK = 10**8

_PATH_METRIC_DOC = """path_metric : {"lcs", "lsp", "levenshtein"} or OptimalMatching, default="lcs"
        The distance between paths."""
_PENALTY_DOC = """penalty : float, optional
        The cost of a path that "edit" or "matching" leaves without a partner. By default it is the
        cost of deleting all its entries."""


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
    distance = fastest_form(read_costs(metric, path_metric, penalty, list(codes)))
    distances = distance_matrix(rows, columns, distance, n_jobs)
    if normalize:
        row_sizes, column_sizes = (
            sizes_under(distance, rows)[:, None],
            sizes_under(distance, columns),
        )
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
    check_n_jobs(n_jobs)
    rows = _check_paths(X, "X")
    columns = rows if Y is None else _check_paths(Y, "Y")
    codes: dict[Hashable, int] = {}
    texts = Corpus(_encode([rows], codes))
    patterns = texts if Y is None else Corpus(_encode([columns], codes))
    distance = read_costs("edit", path_metric, None, list(codes))
    return _stack_blocks(
        partial(_path_block, texts, patterns, len(columns), distance), len(rows), n_jobs
    )


def read_matrix(X: Any, arguments: dict[str, Any]) -> FloatArray:
    """Return the distances among ``X``, which with ``metric="precomputed"`` are ``X`` itself."""
    if arguments.get("metric") != "precomputed":
        default: dict[str, Any] = {} if as_graphs(X) is None else {"metric": "hamming"}
        return pairwise_distances(X, None, **default | arguments)
    if len(arguments) > 1:
        raise ValueError("metric='precomputed' takes no other argument of a distance.")
    matrix = check_array(X, dtype=float, input_name="X")
    is_square = matrix.shape[0] == matrix.shape[1]
    if not is_square or (matrix < 0).any() or not np.allclose(matrix, matrix.T) or matrix.trace():
        raise ValueError("X must be a symmetric matrix of distances, with 0 on its diagonal.")
    return matrix


def distance_matrix(
    rows: Encoded, columns: Encoded, geometry: Distance | CostDistance, n_jobs: int | None = None
) -> FloatArray:
    """Compute distances between encoded observations, using symmetry if both are one object."""
    symmetric = rows is columns
    if isinstance(geometry, CustomDistance):
        kernel = partial(_custom_block, rows.to_coded(), columns.to_coded(), symmetric, geometry)
    else:
        if isinstance(geometry, CostDistance):
            kernel = partial(_cost_block, rows, columns, geometry)
        else:
            X = Corpus(rows)
            kernel = partial(_block, X, X if symmetric else Corpus(columns), symmetric, geometry)
        if len(rows.entries) * len(columns.entries) < _LEAST_PARALLEL_WORK:
            n_jobs = 1
    distances = _stack_blocks(kernel, len(rows), n_jobs)
    if symmetric:
        mirror(distances)
    return distances


def _encode(observations: list[Observation], codes: dict[Hashable, int]) -> Encoded:
    """Number the labels as they come, since no distance depends on their order."""
    paths, counts = list(chain.from_iterable(observations)), [0, *map(len, observations)]
    return Encoded(*code_paths(paths, codes, None), np.cumsum(counts, dtype=np.int64))


def _check_paths(paths: Sequence[PathLike], name: str) -> Observation:
    items = as_sequence(paths)
    if items is None:
        raise InputTypeError(f"{name} must be a list of paths, got {describe(paths)}.")
    if len(items) == 0:
        raise ValueError(f"{name} is empty. At least one path is needed.")
    if are_plain(items, 0, MAX_PATH_LENGTH):
        return list(items)
    return [check_path(path, f"{name}, path {j}", allow_empty=True) for j, path in enumerate(items)]


def _block(
    X: Corpus,
    Y: Corpus,
    triangle: bool,
    geometry: Geometry,
    start: int,
    stop: int,
    monitor: Monitor,
) -> FloatArray:
    out = np.zeros((stop - start, len(Y)))
    fill_distances(X, Y, start, triangle, *geometry, out, Meter(monitor))
    return out


def _custom_block(
    X: list[Coded],
    Y: list[Coded],
    triangle: bool,
    distance: CustomDistance,
    start: int,
    stop: int,
    monitor: Monitor,
) -> FloatArray:
    out = np.zeros((stop - start, len(Y)))
    for i in range(start, stop):
        if monitor.should_stop():
            raise Cancelled
        for j in range(i if triangle else len(Y)):
            out[i - start, j] = distance(X[i], Y[j])
    return out


def _cost_block(
    rows: Encoded, columns: Encoded, distance: CostDistance, start: int, stop: int, monitor: Monitor
) -> FloatArray:
    return distance.block(rows, columns, start, stop, Meter(monitor))


def _path_block(
    X: Corpus,
    Y: Corpus,
    n_columns: int,
    distance: CostDistance,
    start: int,
    stop: int,
    monitor: Monitor,
) -> NDArray[Any]:
    return distance.path_block(X, Y, start, (stop - start, n_columns), Meter(monitor))


def _stack_blocks(
    kernel: Callable[[int, int, Monitor], NDArray[Any]], n_rows: int, n_jobs: int | None
) -> NDArray[Any]:
    """Call ``kernel(start, stop, monitor)`` on blocks of rows, and join the results."""
    n_workers = effective_n_jobs(n_jobs)
    if n_workers == 1 or n_rows == 1:
        return kernel(0, n_rows, Monitor())
    n_blocks = min(n_rows, _BLOCKS_PER_WORKER * n_workers)
    blocks = list(pairwise(n_rows * k // n_blocks for k in range(n_blocks + 1)))
    out = np.empty(0)
    handle = shared(kernel, n_jobs)
    results = run_tasks(_call, [(handle, *block) for block in blocks], n_jobs)
    for (start, stop), block in zip(blocks, results, strict=True):
        if start == 0:
            out = np.empty((n_rows, block.shape[1]), dtype=block.dtype)
        out[start:stop] = block
    return out


def _call(kernel: Callable[..., Any], *arguments: Any) -> Any:
    return kernel(*arguments)


pairwise_distances.__doc__ = f"""Compute the distance between each observation in X and each in Y.

    The result suits scikit-learn's ``metric="precomputed"``.

    Parameters
    ----------
    X : sequence of observations or graphs
        The items for the rows of the matrix.
    Y : sequence of observations or graphs, optional
        The observations for the columns. The default is ``X``, which halves the work.
    metric : {{"edit", "matching", "dtw", "emd", "hamming", "jaccard", "l2"}}, default="edit"
        The distance between observations. The last three compare graphs, or the graphs that count
        the observations' steps. See :doc:`/distances`.
    {_PATH_METRIC_DOC}
    normalize : bool, default=False
        Apply the Steinhaus transform, which scales distances to lie between 0 and 1. Time warping
        breaks the triangle inequality, and can reach up to 2.
    n_jobs : int, optional
        The number of joblib workers.
    {_PENALTY_DOC}

    Returns
    -------
    ndarray of float, shape (len(X), len(Y))
        The distances. If ``X`` is a Series, :func:`group_test` and
        :func:`~sknetpop.plotting.plot_map` still know its index from this very array.

    Examples
    --------
    >>> from sknetpop.distances import pairwise_distances
    >>> pairwise_distances([[(0, 1), (2,)], [(0, 1)], [(2,), (0, 1)]], metric="matching")
    array([[0., 1., 0.],
           [1., 0., 1.],
           [0., 1., 0.]])
    """

pairwise_path_distances.__doc__ = f"""Compute the distance between each path in X and each in Y.

    Parameters
    ----------
    X : sequence of paths
        The items for the rows of the matrix.
    Y : sequence of paths, optional
        The paths for the columns. The default is ``X``.
    {_PATH_METRIC_DOC}
    n_jobs : int, optional
        The number of joblib workers.

    Returns
    -------
    ndarray of shape (len(X), len(Y))
        The distances, as int32, or as floats for optimal matching.

    Examples
    --------
    >>> from sknetpop.distances import pairwise_path_distances
    >>> pairwise_path_distances([(0, 1, 2)], [(0, 2), (1, 2), (3,)], path_metric="lsp").tolist()
    [[3, 1, 4]]
    """
