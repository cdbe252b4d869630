"""Every built-in distance between observations, in the general form that allows any costs.

The distances between all the paths are computed first, and a ``Coupler`` then finds the cheapest
coupling for each two observations. This form is needed for substitutions, time warping, the earth
mover's distance and a fixed penalty. ``fastest_form`` finds the cases that have faster kernels.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.parameters import check_option, check_real
from sknetpop._core.runtime import Meter
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distances._geometry import ONE_TO_ONE_METRICS, PATH_METRICS, Geometry, PathDistance
from sknetpop.distances._observations._couplings import COUPLINGS, Coupler
from sknetpop.distances._observations._overlap_distances import optimal_pairs
from sknetpop.distances._optimal_matching import MAX_COST, OptimalMatching
from sknetpop.distances._paths._overlap import fill_overlap_distances
from sknetpop.distances._paths._substitutions import (
    align_with_substitutions,
    fill_levenshtein,
    fill_optimal_matching,
)

#: The values of the argument ``metric`` that compare observations by their paths.
METRICS = tuple(COUPLINGS)
_ALL_PATH_METRICS = (*PATH_METRICS, "levenshtein")
# The table between two tiles of this many paths stays in the cache.
_PATHS_IN_A_TILE = 1024


@stored(
    "cost_distance",
    {
        "metric": checks.holds(lambda x, _: x in METRICS, "name a distance"),
        "path_metric": checks.holds(lambda x, _: x in _ALL_PATH_METRICS, "name a distance"),
        "penalty": checks.nullable(checks.number(0, MAX_COST)),
        "gains": checks.nullable(checks.floats("gains", "gains", high=2 * MAX_COST)),
        "indel": checks.number(0, MAX_COST),
    },
)
@dataclass(frozen=True, eq=False)
class CostDistance:
    """A built-in distance between observations, with its costs.

    Attributes
    ----------
    metric, path_metric : str
        The names of the distances between observations and between paths. Optimal matching is
        "levenshtein" with a table of ``gains``.
    penalty : float or None
        The cost of an unpaired path. None stands for the cost of deleting all its entries.
    gains : ndarray of shape (n_labels + 1, n_labels + 1) or None
        What each substitution saves against a deletion and an insertion, by the labels' codes.
    indel : float
        The cost of inserting or deleting one entry.
    """

    metric: str
    path_metric: str
    penalty: float | None = None
    gains: FloatArray | None = None
    indel: float = 1.0

    @property
    def ordered(self) -> bool:
        """Whether the order of an observation's paths matters."""
        return self.metric in ("edit", "dtw")

    def sizes(self, data: Encoded) -> FloatArray:
        """Return each observation's distance to the empty one."""
        owners = np.repeat(np.arange(len(data)), data.path_counts)
        totals = np.bincount(owners, self._unpaired_costs(data), len(data)).astype(float)
        if self.metric == "emd":
            return totals / np.maximum(data.path_counts, 1)
        return totals

    def block(
        self, rows: Encoded, columns: Encoded, start: int, stop: int, meter: Meter
    ) -> FloatArray:
        """Return the distances from the observations ``rows[start:stop]`` to all ``columns``.

        If ``rows`` is ``columns``, only the cells above the diagonal are filled.
        """
        out = np.zeros((stop - start, len(columns)))
        for row_span in _tiles(rows, start, stop):
            row_tile = rows.take(row_span)
            out_rows = out[row_span.start - start : row_span.stop - start]
            first_column = 0
            if rows is columns:
                out_rows[:, row_span] = self._tile_distances(row_tile, row_tile, meter)
                first_column = row_span.stop
            for column_span in _tiles(columns, first_column, len(columns)):
                column_tile = columns.take(column_span)
                out_rows[:, column_span] = self._tile_distances(row_tile, column_tile, meter)
        return out

    def path_block(
        self, X: Corpus, Y: Corpus, start: int, shape: tuple[int, int], meter: Meter
    ) -> NDArray[Any]:
        """Return the distances from the paths of ``X[0]``, from ``start`` on, to ``Y[0]``'s."""
        triangle = X is Y and shape[0] == shape[1]
        if self.gains is not None:
            costs = np.empty(shape)
            gains = np.ascontiguousarray(self.gains)
            fill_optimal_matching(X, Y, start, triangle, gains, self.indel, costs, meter)
            return costs
        counts = np.empty(shape, np.int32)
        if self.path_metric == "levenshtein":
            fill_levenshtein(X, Y, start, triangle, counts, meter)
        else:
            path_distance = PathDistance.from_name(self.path_metric)
            fill_overlap_distances(X, Y, start, triangle, path_distance, counts, meter)
        return counts

    def coupled_paths(self, x: Coded, y: Coded) -> tuple[float, list[list[int]]]:
        """Return the distance between two observations, and the pairs of paths behind it."""
        first = Encoded.from_coded([x])
        second = Encoded.from_coded([y])
        if not x or not y:
            return float((self.sizes(first) + self.sizes(second))[0]), []
        return self._coupler(first, second, Meter()).pairs()

    def aligned_entries(self, a: tuple[int, ...], b: tuple[int, ...]) -> list[tuple[int, int]]:
        """Return the pairs of positions at which two paths match or replace each other."""
        if self.path_metric == "levenshtein":
            gains = None if self.gains is None else np.ascontiguousarray(self.gains)
            return align_with_substitutions(a, b, gains)
        path_distance = PathDistance.from_name(self.path_metric)
        pairs = optimal_pairs((a,), (b,), ordered=True, path_distance=path_distance)
        return pairs.get((0, 0), [])

    def _unpaired_costs(self, data: Encoded) -> FloatArray:
        """Return the cost of leaving each path without a partner."""
        lengths = data.path_lengths.astype(float)
        if self.penalty is None:
            return self.indel * lengths
        return np.full_like(lengths, self.penalty)

    def _coupler(self, rows: Encoded, columns: Encoded, meter: Meter) -> Coupler:
        X = _as_one_list_of_paths(rows)
        Y = X if rows is columns else _as_one_list_of_paths(columns)
        unpaired_x = self._unpaired_costs(rows)
        unpaired_y = self._unpaired_costs(columns)
        shape = (len(unpaired_x), len(unpaired_y))
        path_distances = self.path_block(X, Y, 0, shape, meter).astype(float, copy=False)
        return Coupler(self.metric, path_distances, unpaired_x, unpaired_y, meter)

    def _tile_distances(self, rows: Encoded, columns: Encoded, meter: Meter) -> FloatArray:
        return self._coupler(rows, columns, meter).distances(
            rows.observation_offsets, columns.observation_offsets, triangle=rows is columns
        )


def _as_one_list_of_paths(data: Encoded) -> Corpus:
    """Join the paths of all the observations, as the kernels between paths take them."""
    observation_offsets = np.array([0, len(data.path_offsets) - 1], dtype=np.int64)
    return Corpus(Encoded(data.entries, data.path_offsets, observation_offsets))


def _tiles(data: Encoded, start: int, stop: int) -> Iterator[slice]:
    """Cut a range of observations into tiles of about ``_PATHS_IN_A_TILE`` paths."""
    offsets = data.observation_offsets
    while start < stop:
        end = min(int(np.searchsorted(offsets, offsets[start] + _PATHS_IN_A_TILE)), stop)
        yield slice(start, end)
        start = end


def read_costs(
    metric: Any,
    path_metric: Any,
    penalty: Any,
    labels: Sequence[Hashable],
    allow_unknown: bool = False,
) -> CostDistance:
    """Check the arguments that choose a distance, and return that distance.

    ``labels`` are in the order of their codes. With ``allow_unknown``, they may include some that
    the table of an ``OptimalMatching`` lacks.
    """
    check_option(metric, "metric", METRICS)
    if penalty is not None:
        penalty = check_real(penalty, "penalty", low=0, high=MAX_COST, strict=True)
        if metric not in ONE_TO_ONE_METRICS:
            raise ValueError(f"metric={metric!r} leaves no path unpaired, so it takes no penalty.")
    if isinstance(path_metric, OptimalMatching):
        gains = path_metric._gains(labels, allow_unknown)
        return CostDistance(metric, "levenshtein", penalty, gains, indel=float(path_metric.indel))
    if not isinstance(path_metric, str) or path_metric not in _ALL_PATH_METRICS:
        raise ValueError(
            f"path_metric must be one of {', '.join(map(repr, _ALL_PATH_METRICS))}, or an "
            f"OptimalMatching, got {path_metric!r}."
        )
    return CostDistance(metric, path_metric, penalty)


def fastest_form(distance: CostDistance) -> Geometry | CostDistance:
    """Return the ``Geometry`` that equals a distance if there is one, and else the distance."""
    if (
        distance.metric in ONE_TO_ONE_METRICS
        and distance.path_metric in PATH_METRICS
        and distance.penalty is None
    ):
        return Geometry.from_names(distance.metric, distance.path_metric)
    return distance


def sizes_under(distance: Geometry | CostDistance, data: Encoded) -> NDArray[Any]:
    """Return each observation's distance to the empty one."""
    return distance.sizes(data) if isinstance(distance, CostDistance) else data.sizes
