"""The choice of distance, as the kernels take it."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sknetpop._core.parameters import check_option
from sknetpop._core.storage import checks, record, stored


@stored("path_distance", {"name": checks.TEXT})
class PathDistance(IntEnum):
    """A built-in distance between paths. ``_path_distance.pxd`` has the same values."""

    #: Counts the entries outside a longest common subsequence.
    LCS = 0
    #: Counts the entries outside a longest common subpath, which is a run of consecutive entries.
    LSP = 1

    @classmethod
    def from_name(cls, path_metric: str) -> "PathDistance":
        if path_metric == "levenshtein" or type(path_metric).__name__ == "OptimalMatching":
            raise ValueError(
                f"path_metric={path_metric!r} allows substitutions, for which the normalising "
                "constant of SIS and SIM is not known. ConsensusEstimator learns substitutions, "
                "and FrechetMean takes this distance. SIS and SIM also take a function, such as "
                "sknetpop.distances.levenshtein_distance, by the slow exchange algorithm."
            )
        return cls[check_option(path_metric, "path_metric", PATH_METRICS).upper()]


#: The values that the argument ``path_metric`` takes.
PATH_METRICS = tuple(distance.name.lower() for distance in PathDistance)


@stored("built_in_distance", {"ordered": checks.FLAG, "path_distance": record(PathDistance)})
class Geometry(NamedTuple):
    """A built-in distance between observations: the edit distance if ordered, else matching."""

    ordered: bool
    path_distance: PathDistance

    @classmethod
    def from_names(cls, metric: str, path_metric: str) -> "Geometry":
        ordered = check_option(metric, "metric", ("edit", "matching")) == "edit"
        return cls(ordered, PathDistance.from_name(path_metric))

    @property
    def names(self) -> tuple[str, str]:
        """The arguments ``metric`` and ``path_metric`` that choose this distance."""
        return "edit" if self.ordered else "matching", self.path_distance.name.lower()


def steinhaus(distance: Any, size_x: Any, size_y: Any) -> Any:
    """Scale a metric to [0, 1]. A size is the distance to the empty observation.

    Time warping is no metric. It can cost more than both sizes together, and then passes 1.
    """
    return 2 * distance / np.maximum(size_x + size_y + distance, 1e-300)
