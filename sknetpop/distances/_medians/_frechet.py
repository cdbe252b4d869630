"""The Fréchet mean: the observation with the least weighted sum of distances to a sample.

Each distance is raised to a power, which is 2 for the mean and 1 for the median. The sum is called
the *loss*. One function finds the best member of the sample, and the other searches beyond it.
"""

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.parallel import Monitor
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distances._geometry import Geometry
from sknetpop.distances._medians._cost_search import CostSearch
from sknetpop.distances._medians._overlap_search import OverlapSearch
from sknetpop.distances._observations._costs import CostDistance
from sknetpop.distances._observations._custom import CustomDistance, Distance
from sknetpop.distances._observations._matrix import distance_matrix

#: Up to this many distinct observations, every pair is compared.
EXACT_SIZE = 1000
#: The same limit for a user's function, which is far slower than the kernels.
EXACT_CUSTOM_SIZE = 150
#: The usual number of times that the search restarts away from its best candidate.
N_KICKS = 30
# The work of one kick grows with the entries of the data times those of the mean. Over all the
# kicks, that product may add up to this much.
_KICK_BUDGET = 30_000_000
# The first round of halving compares every member with this many others.
_FIRST_REFERENCES = 64
# A block of this many distances takes 8 MB.
_CELLS_AT_ONCE = 1 << 20


def sample_frechet_mean(
    data: Encoded,
    geometry: Distance | CostDistance,
    *,
    weights: FloatArray | None = None,
    power: float = 2,
    n_jobs: int | None = None,
) -> int:
    """Return the index of the member with the least loss.

    Samples larger than ``EXACT_SIZE`` are searched by successive halving, in O(n log n) distances.
    That can return a member whose loss is only close to the least. See Baharav and Tse, "Ultra fast
    medoid identification via correlated sequential halving".
    """
    n = len(data)
    if weights is None:
        weights = np.ones(n)
    exact_size = EXACT_CUSTOM_SIZE if isinstance(geometry, CustomDistance) else EXACT_SIZE
    if n <= exact_size:
        return int(np.argmin(_losses(data, data, weights, geometry, power, n_jobs)))

    # Each round doubles the members that the candidates have been compared with, and keeps the
    # better half of the candidates. The shuffle is fixed, so the result depends on the data alone.
    order = np.random.default_rng(0).permutation(n)
    candidates = np.arange(n)
    losses = np.zeros(n)
    start = 0
    stop = _FIRST_REFERENCES
    while start < n:
        references = order[start:stop]
        losses += _losses(
            candidates=data.take(candidates),
            data=data.take(references),
            weights=weights[references],
            geometry=geometry,
            power=power,
            n_jobs=n_jobs,
        )
        better_half = np.argsort(losses, kind="stable")[: (len(losses) + 1) // 2]
        candidates = candidates[better_half]
        losses = losses[better_half]
        start = stop
        stop *= 2
    return int(candidates[0])


def search_frechet_mean(
    data: Encoded,
    start: Coded,
    weights: FloatArray,
    geometry: Geometry | CostDistance,
    power: float,
    min_path_length: int,
    n_kicks: int,
    generator: np.random.Generator,
    monitor: Monitor | None = None,
    max_work: float = np.inf,
) -> Coded:
    """Search all observations for the least loss, by local edits from ``start``.

    Under a ``Geometry``, the search restarts up to ``n_kicks`` times, and less often for large
    data. It stops early once it has done ``max_work``, in the units of a ``Meter``. Under a
    ``CostDistance`` it makes one descent, and ignores both of these arguments.
    """
    if isinstance(geometry, CostDistance):
        cost_search = CostSearch(data, weights, geometry, power, min_path_length)
        return cost_search.run(start, generator, monitor)
    search = OverlapSearch(
        data=Corpus(data),
        weights=weights,
        power=power,
        ordered=geometry.ordered,
        path_distance=geometry.path_distance,
        min_length=min_path_length,
        max_length=MAX_PATH_LENGTH,
        max_paths=MAX_PATHS,
        stream=Stream(generator),
        meter=Meter(monitor),
    )
    affordable_kicks = _KICK_BUDGET // (len(data.entries) * sum(map(len, start)))
    return search.run(start, min(n_kicks, affordable_kicks), max_work)


def _losses(
    candidates: Encoded,
    data: Encoded,
    weights: FloatArray,
    geometry: Distance | CostDistance,
    power: float,
    n_jobs: int | None,
) -> FloatArray:
    """Return each candidate's loss, without holding a large matrix of distances."""

    def losses_of(block: Encoded) -> FloatArray:
        return distance_matrix(block, data, geometry, n_jobs) ** power @ weights

    block_size = max(1, _CELLS_AT_ONCE // len(data))
    if len(candidates) <= block_size:
        # Passing the object itself lets ``distance_matrix`` see when the matrix is symmetric.
        return losses_of(candidates)
    starts = range(0, len(candidates), block_size)
    return np.concatenate(
        [losses_of(candidates.take(slice(start, start + block_size))) for start in starts]
    )
