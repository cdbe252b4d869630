"""Matrices of distances between encoded observations or paths, computed in blocks of rows.

There are three kinds of distance between observations. A ``Geometry`` is the edit or matching
distance under LCS or LSP, which has the fastest kernels. A ``CostDistance`` is any built-in
distance, and a ``CustomDistance`` calls the user's function.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray

from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.parallel import Monitor, run_tasks, shared
from sknetpop._core.runtime import Cancelled, Meter
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distances._geometry import Geometry
from sknetpop.distances._observations._costs import CostDistance
from sknetpop.distances._observations._custom import CustomDistance, Distance
from sknetpop.distances._observations._overlap_distances import add_transpose, fill_distances

#: A function of ``start``, ``stop`` and a monitor, which returns those rows of a matrix.
BlockFunction = Callable[[int, int, Monitor], NDArray[Any]]

# The blocks of a triangle are unequal, and several for each worker even out the load.
_BLOCKS_PER_WORKER = 4
# With fewer pairs of entries than this, starting workers takes longer than the job.
_LEAST_PARALLEL_WORK = 10**8


def distance_matrix(
    rows: Encoded, columns: Encoded, geometry: Distance | CostDistance, n_jobs: int | None = None
) -> FloatArray:
    """Compute the distances between two lists of observations.

    If ``rows`` and ``columns`` are the same object, only half of the matrix is computed.
    """
    is_symmetric = rows is columns
    if isinstance(geometry, CustomDistance):
        block = partial(_custom_block, rows.to_coded(), columns.to_coded(), is_symmetric, geometry)
    elif isinstance(geometry, CostDistance):
        block = partial(_cost_block, rows, columns, geometry)
    else:
        X = Corpus(rows)
        Y = X if is_symmetric else Corpus(columns)
        block = partial(_overlap_block, X, Y, is_symmetric, geometry)

    # A user's function may be slow on any amount of data.
    is_small = len(rows.entries) * len(columns.entries) < _LEAST_PARALLEL_WORK
    if is_small and not isinstance(geometry, CustomDistance):
        n_jobs = 1
    distances = _stack_blocks(block, len(rows), n_jobs)
    if is_symmetric:
        add_transpose(distances)
    return distances


def path_distance_matrix(
    rows: Encoded, columns: Encoded, distance: CostDistance, n_jobs: int | None
) -> NDArray[Any]:
    """Compute the distances between the paths of two observations, one in each argument."""
    X = Corpus(rows)
    Y = X if rows is columns else Corpus(columns)
    block = partial(_path_block, X, Y, len(columns.path_lengths), distance)
    return _stack_blocks(block, len(rows.path_lengths), n_jobs)


def _overlap_block(
    X: Corpus,
    Y: Corpus,
    is_symmetric: bool,
    geometry: Geometry,
    start: int,
    stop: int,
    monitor: Monitor,
) -> FloatArray:
    out = np.zeros((stop - start, len(Y)))
    fill_distances(
        X,
        Y,
        first_row=start,
        triangle=is_symmetric,
        ordered=geometry.ordered,
        path_distance=geometry.path_distance,
        out=out,
        meter=Meter(monitor),
    )
    return out


def _custom_block(
    X: list[Coded],
    Y: list[Coded],
    is_symmetric: bool,
    distance: CustomDistance,
    start: int,
    stop: int,
    monitor: Monitor,
) -> FloatArray:
    out = np.zeros((stop - start, len(Y)))
    for i in range(start, stop):
        if monitor.should_stop():
            raise Cancelled
        n_columns = i if is_symmetric else len(Y)
        for j in range(n_columns):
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


def _stack_blocks(compute_block: BlockFunction, n_rows: int, n_jobs: int | None) -> NDArray[Any]:
    """Compute a matrix in blocks of rows, in parallel if there are several workers."""
    n_workers = effective_n_jobs(n_jobs)
    if n_workers == 1 or n_rows == 1:
        return compute_block(0, n_rows, Monitor())
    n_blocks = min(n_rows, _BLOCKS_PER_WORKER * n_workers)
    spans = list(pairwise(n_rows * k // n_blocks for k in range(n_blocks + 1)))
    handle = shared(compute_block, n_jobs)
    blocks = run_tasks(_run_block, [(handle, start, stop) for start, stop in spans], n_jobs)
    out = np.empty(0)
    for (start, stop), block in zip(spans, blocks, strict=True):
        if start == 0:  # The first block gives the number of columns and the type.
            out = np.empty((n_rows, block.shape[1]), dtype=block.dtype)
        out[start:stop] = block
    return out


def _run_block(
    compute_block: BlockFunction, start: int, stop: int, monitor: Monitor
) -> NDArray[Any]:
    """Take the function as an argument, since Dask resolves shared handles only there."""
    return compute_block(start, stop, monitor)
