"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.distances._geometry import PATH_METRICS, Geometry, PathDistance, steinhaus
from sknetpop.distances._groups._columns import read_column
from sknetpop.distances._medians._frechet import N_KICKS, sample_frechet_mean, search_frechet_mean
from sknetpop.distances._medians._screen import make_screen
from sknetpop.distances._observations._costs import (
    CostDistance,
    fastest_form,
    read_costs,
    sizes_under,
)
from sknetpop.distances._observations._custom import (
    CustomDistance,
    Distance,
    Metric,
    PathMetric,
    make_distance,
)
from sknetpop.distances._observations._matrix import distance_matrix
from sknetpop.distances._pairwise import read_matrix

__all__ = [
    "N_KICKS",
    "PATH_METRICS",
    "CostDistance",
    "CustomDistance",
    "Distance",
    "Geometry",
    "Metric",
    "PathDistance",
    "PathMetric",
    "distance_matrix",
    "fastest_form",
    "make_distance",
    "make_screen",
    "read_column",
    "read_costs",
    "read_matrix",
    "sample_frechet_mean",
    "search_frechet_mean",
    "sizes_under",
    "steinhaus",
]
