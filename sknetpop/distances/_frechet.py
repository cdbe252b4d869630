"""The observation with the least total distance to a sample: among its members, or among all."""

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.parallel import Monitor
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distances._cost_search import search_by_votes
from sknetpop.distances._costs import CostDistance
from sknetpop.distances._custom import CustomDistance, Distance
from sknetpop.distances._geometry import Geometry
from sknetpop.distances._median import MedianSearch
from sknetpop.distances._pairwise import distance_matrix

#: Up to this many distinct observations, every pair is compared.
EXACT_SIZE, EXACT_CUSTOM_SIZE = 1000, 150
N_KICKS = 30
# In pairs of entries, of the data and the mean.
_KICK_BUDGET = 30_000_000
_FIRST_ROUND = 64
_CELLS_AT_ONCE = 1 << 20


def sample_frechet_mean(
    data: Encoded,
    geometry: Distance | CostDistance,
    *,
    weights: FloatArray | None = None,
    power: float = 2,
    n_jobs: int | None = None,
) -> int:
    """Return the index of the member with the least weighted sum of distances to a power.

    Larger samples than ``EXACT_SIZE`` are searched by successive halving (Baharav and Tse, "Ultra
    fast medoid identification via correlated sequential halving"), in O(n log n) distances. It
    can return a member whose sum is close to the least.
    """
    n = len(data)
    weights = np.ones(n) if weights is None else weights
    candidates = np.arange(n)
    if n > (EXACT_CUSTOM_SIZE if isinstance(geometry, CustomDistance) else EXACT_SIZE):
        # A fixed shuffle, so that the result depends on the data alone.
        order = np.random.default_rng(0).permutation(n)
        totals = np.zeros(n)
        start, stop = 0, _FIRST_ROUND
        while start < n:
            judges = order[start:stop]
            totals += _totals(
                data.take(candidates), data.take(judges), weights[judges], geometry, power, n_jobs
            )
            best = np.argsort(totals, kind="stable")[: (len(totals) + 1) // 2]
            candidates, totals = candidates[best], totals[best]
            start, stop = stop, 2 * stop
        return int(candidates[0])
    return int(np.argmin(_totals(data, data, weights, geometry, power, n_jobs)))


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
    """Search all observations from ``start``. Large data get fewer than ``n_kicks`` restarts."""
    if isinstance(geometry, CostDistance):
        options = weights, geometry, power, min_path_length, generator, monitor
        return search_by_votes(data, start, *options)
    bounds = min_path_length, MAX_PATH_LENGTH, MAX_PATHS
    search = MedianSearch(
        Corpus(data), weights, power, geometry, bounds, Stream(generator), Meter(monitor)
    )
    affordable = _KICK_BUDGET // (len(data.entries) * sum(map(len, start)))
    return search.run(start, min(n_kicks, affordable), max_work)[0]


def _totals(
    rows: Encoded,
    columns: Encoded,
    weights: FloatArray,
    geometry: Distance | CostDistance,
    power: float,
    n_jobs: int | None,
) -> FloatArray:
    step = max(1, _CELLS_AT_ONCE // len(columns))
    blocks = (
        [rows]
        if len(rows) <= step
        else (rows.take(slice(start, start + step)) for start in range(0, len(rows), step))
    )
    return np.concatenate(
        [distance_matrix(block, columns, geometry, n_jobs) ** power @ weights for block in blocks]
    )
