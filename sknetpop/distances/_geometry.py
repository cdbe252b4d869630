"""The choice of distance, as the kernels take it."""

from typing import Any, NamedTuple

import numpy as np

from sknetpop._parameters import check_option
from sknetpop._storage import stored


@stored
class Geometry(NamedTuple):
    """One of the four built-in distances between observations."""

    ordered: bool  # edit, or else matching
    contiguous: bool  # LSP, or else LCS

    @classmethod
    def from_names(cls, metric: str, path_metric: str) -> "Geometry":
        return cls(is_ordered(metric), is_contiguous(path_metric))


def is_ordered(metric: str) -> bool:
    """Tell whether ``metric`` keeps the order of the paths."""
    return check_option(metric, "metric", ("edit", "matching")) == "edit"


def is_contiguous(path_metric: str) -> bool:
    """Tell whether ``path_metric`` counts common subpaths, and not common subsequences."""
    return check_option(path_metric, "path_metric", ("lcs", "lsp")) == "lsp"


def steinhaus(distance: Any, size_x: Any, size_y: Any) -> Any:
    """Scale distances to [0, 1]. A size is the distance to the empty observation."""
    return 2 * distance / np.maximum(size_x + size_y + distance, 1)
