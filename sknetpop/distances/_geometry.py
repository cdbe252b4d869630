"""The distances of the spherical models, in the form that the kernels take.

These are the edit and matching distances between observations, built on the LCS or LSP distance
between paths. See Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via
Distance Metrics".
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sknetpop._core.messages import setting
from sknetpop._core.parameters import check_option
from sknetpop._core.storage import checks, record, stored
from sknetpop.distances._optimal_matching import OptimalMatching
from sknetpop.distances._paths._overlap import PATH_DISTANCE_CODES

#: The values of the argument ``metric`` that pair paths one to one, and may leave some unpaired.
ONE_TO_ONE_METRICS = ("edit", "matching")


@stored("path_distance", {"name": checks.TEXT})
class PathDistance(IntEnum):
    """A distance between paths that counts the entries outside their overlap."""

    #: Counts the entries outside a longest common subsequence.
    LCS = PATH_DISTANCE_CODES["LCS"]
    #: Counts the entries outside a longest common subpath, which is a run of consecutive entries.
    LSP = PATH_DISTANCE_CODES["LSP"]

    @classmethod
    def from_name(cls, path_metric: str | OptimalMatching) -> "PathDistance":
        """Read the argument ``path_metric`` of a model that allows no substitutions."""
        if path_metric == "levenshtein" or isinstance(path_metric, OptimalMatching):
            raise ValueError(
                setting(path_metric=path_metric)
                + " allows substitutions, for which the normalising constant of SIS and SIM "
                "is not known. ConsensusEstimator learns substitutions, and FrechetMean "
                "takes this distance. SIS and SIM also take a function, such as "
                "sknetpop.distances.levenshtein_distance, by the slow exchange algorithm."
            )
        return cls[check_option(path_metric, "path_metric", PATH_METRICS).upper()]


#: The values of the argument ``path_metric`` that name a ``PathDistance``.
PATH_METRICS = tuple(distance.name.lower() for distance in PathDistance)


@stored("built_in_distance", {"ordered": checks.FLAG, "path_distance": record(PathDistance)})
class Geometry(NamedTuple):
    """The edit distance between observations if ``ordered``, and else the matching distance."""

    ordered: bool
    path_distance: PathDistance

    @classmethod
    def from_names(cls, metric: str, path_metric: str) -> "Geometry":
        """Read the arguments ``metric`` and ``path_metric``."""
        check_option(metric, "metric", ONE_TO_ONE_METRICS)
        return cls(ordered=metric == "edit", path_distance=PathDistance.from_name(path_metric))

    @property
    def names(self) -> tuple[str, str]:
        """The arguments ``metric`` and ``path_metric`` that choose this distance."""
        metric = "edit" if self.ordered else "matching"
        return metric, self.path_distance.name.lower()


def steinhaus(distance: Any, size_x: Any, size_y: Any) -> Any:
    """Apply the Steinhaus transform, which scales a metric to lie between 0 and 1.

    A size is the distance to the empty observation. Time warping is not a metric: it can cost more
    than both sizes together, and the result is then above 1.
    """
    # The floor gives two empty observations the distance 0, and not 0 / 0.
    return 2 * distance / np.maximum(size_x + size_y + distance, 1e-300)
