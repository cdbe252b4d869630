"""The distances with substitutions, time warping, transport or a fixed penalty."""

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
from sknetpop.distances._couplings import Coupler
from sknetpop.distances._geometry import PATH_METRICS, Geometry, PathDistance
from sknetpop.distances._kernels import fill_path_distances, optimal_pairs
from sknetpop.distances._optimal_matching import OptimalMatching
from sknetpop.distances._substitutions import (
    aligned_entries,
    fill_levenshtein,
    fill_optimal_matching,
)

METRICS = ("edit", "matching", "dtw", "emd")
_PATH_NAMES = (*PATH_METRICS, "levenshtein")
# The table between two tiles of this many paths stays in the cache.
_PATHS_IN_A_TILE = 1024


@stored(
    "cost_distance",
    {
        "metric": checks.holds(lambda x, _: x in METRICS, "name a distance"),
        "path_metric": checks.holds(lambda x, _: x in _PATH_NAMES, "name a distance"),
        "penalty": checks.nullable(checks.number(0, 1e12)),
        "gains": checks.nullable(checks.floats("gains", "gains", high=2e12)),
        "indel": checks.number(0, 1e12),
    },
)
@dataclass(frozen=True, eq=False)
class CostDistance:
    """Optimal matching is "levenshtein" with the ``gains`` of ``_substitutions.pyx``."""

    metric: str
    path_metric: str
    penalty: float | None = None
    gains: FloatArray | None = None
    indel: float = 1.0

    @property
    def ordered(self) -> bool:
        return self.metric in ("edit", "dtw")

    def path_block(
        self, X: Corpus, Y: Corpus, start: int, shape: Any, meter: Meter
    ) -> NDArray[Any]:
        """Compare the paths of ``X[0]``, from ``start`` on, with those of ``Y[0]``."""
        out: Any = np.empty(shape, np.int32 if self.gains is None else float)
        place = X, Y, start, X is Y and shape[0] == shape[1]
        if self.gains is not None:
            fill_optimal_matching(*place, np.ascontiguousarray(self.gains), self.indel, out, meter)
        elif self.path_metric == "levenshtein":
            fill_levenshtein(*place, out, meter)
        else:
            fill_path_distances(*place, PathDistance.from_name(self.path_metric), out, meter)
        return out

    def alone(self, data: Encoded) -> FloatArray:
        """Return the cost of leaving each path without a partner."""
        lengths = data.path_lengths.astype(float)
        return self.indel * lengths if self.penalty is None else np.full_like(lengths, self.penalty)

    def sizes(self, data: Encoded) -> FloatArray:
        """Return each observation's distance to the empty one."""
        owners = np.repeat(np.arange(len(data)), data.path_counts)
        totals = np.bincount(owners, self.alone(data), len(data)).astype(float)
        return totals / np.maximum(data.path_counts, 1) if self.metric == "emd" else totals

    def coupler(self, rows: Encoded, columns: Encoded, meter: Meter) -> Coupler:
        X = _paths_of(rows)
        Y = X if rows is columns else _paths_of(columns)
        costs = self.alone(rows), self.alone(columns)
        table = self.path_block(X, Y, 0, tuple(map(len, costs)), meter).astype(float, copy=False)
        return Coupler(METRICS.index(self.metric), table, costs[0], costs[1], meter)

    def block(
        self, rows: Encoded, columns: Encoded, start: int, stop: int, meter: Meter
    ) -> FloatArray:
        """Return some rows of the matrix. Of a symmetric one it gives only the upper half."""
        out, is_symmetric = np.zeros((stop - start, len(columns))), rows is columns
        for these in _tiles(rows, start, stop):
            tile = rows.take(these)
            others = _tiles(columns, these.stop * is_symmetric, len(columns))
            for those in [these] * is_symmetric + list(others):
                other = tile if those is these else columns.take(those)
                out[these.start - start : these.stop - start, those] = self.coupler(
                    tile, other, meter
                ).distances(tile.observation_offsets, other.observation_offsets, other is tile)
        return out

    def coupled_paths(self, x: Coded, y: Coded) -> tuple[float, list[list[int]]]:
        first, second = (Encoded.from_coded([each]) for each in (x, y))
        if not x or not y:
            return float((self.sizes(first) + self.sizes(second))[0]), []
        return self.coupler(first, second, Meter()).pairs()

    def aligned_entries(self, a: tuple[int, ...], b: tuple[int, ...]) -> list[tuple[int, int]]:
        if self.path_metric == "levenshtein":
            gains = None if self.gains is None else np.ascontiguousarray(self.gains)
            return aligned_entries(a, b, gains)
        found = optimal_pairs((a,), (b,), True, PathDistance.from_name(self.path_metric))
        return found[0][1] if found else []


def _paths_of(data: Encoded) -> Corpus:
    ends = np.array([0, len(data.path_offsets) - 1], dtype=np.int64)
    return Corpus(Encoded(data.entries, data.path_offsets, ends))


def _tiles(data: Encoded, start: int, stop: int) -> Iterator[slice]:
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
    """Check the arguments that choose a distance. ``labels`` are in the order of their codes."""
    check_option(metric, "metric", METRICS)
    if penalty is not None:
        penalty = check_real(penalty, "penalty", low=0, high=1e12, strict=True)
        if metric in ("dtw", "emd"):
            raise ValueError(f"metric={metric!r} leaves no path unpaired, so it takes no penalty.")
    if isinstance(path_metric, OptimalMatching):
        gains = path_metric._gains(labels, allow_unknown)
        return CostDistance(metric, "levenshtein", penalty, gains, float(path_metric.indel))
    if not isinstance(path_metric, str) or path_metric not in _PATH_NAMES:
        raise ValueError(
            f"path_metric must be one of {', '.join(map(repr, _PATH_NAMES))}, or an "
            f"OptimalMatching, got {path_metric!r}."
        )
    return CostDistance(metric, path_metric, penalty)


def fastest_form(distance: CostDistance) -> Geometry | CostDistance:
    """Return the ``Geometry`` that equals a distance, if there is one."""
    is_overlap = distance.path_metric in PATH_METRICS and distance.penalty is None
    if is_overlap and distance.metric in ("edit", "matching"):
        return Geometry.from_names(distance.metric, distance.path_metric)
    return distance


def sizes_under(distance: Geometry | CostDistance, data: Encoded) -> NDArray[Any]:
    return distance.sizes(data) if isinstance(distance, CostDistance) else data.sizes
