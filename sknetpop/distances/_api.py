"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.distances._custom import CustomDistance, Distance, Metric, PathMetric, make_distance
from sknetpop.distances._frechet import N_KICKS, sample_frechet_mean, search_frechet_mean
from sknetpop.distances._geometry import PATH_METRICS, Geometry, PathDistance, steinhaus
from sknetpop.distances._pairwise import distance_matrix

__all__ = [
    "N_KICKS",
    "PATH_METRICS",
    "CustomDistance",
    "Distance",
    "Geometry",
    "Metric",
    "PathDistance",
    "PathMetric",
    "distance_matrix",
    "make_distance",
    "sample_frechet_mean",
    "search_frechet_mean",
    "steinhaus",
]
