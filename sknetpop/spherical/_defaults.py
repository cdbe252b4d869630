"""The bounds and the prior for gamma that the estimators use when the user gives none."""

import math
from collections.abc import Collection, Sized
from typing import Any

from scipy import stats

from sknetpop._limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._parameters import check_integer
from sknetpop._typing import Observation
from sknetpop.distributions._family import Bounds

# So many different items at the largest size show that the data were cut off there.
_PILE_UP = 5


def default_gamma_prior(n_vertices: int) -> Any:
    """Return a wide law that peaks where draws begin to resemble their mode."""
    return stats.gamma(2, scale=1 + math.log(n_vertices))


def declared_bounds(
    min_path_length: int, max_path_length: int | None, max_paths: int | None
) -> Bounds:
    """Return the bounds that the user has set, with no others."""
    return Bounds(min_path_length, max_path_length or MAX_PATH_LENGTH, max_paths or MAX_PATHS)


def infer_bounds(
    observations: list[Observation], min_path_length: Any, max_path_length: Any, max_paths: Any
) -> Bounds:
    """Replace each upper bound that is None by one that the observations suggest."""
    if max_path_length is None:
        paths = {path for observation in observations for path in observation}
        shortest = check_integer(min_path_length, "min_path_length", high=MAX_PATH_LENGTH)
        max_path_length = max(shortest, _upper_bound(paths, MAX_PATH_LENGTH))
    if max_paths is None:
        max_paths = _upper_bound(set(map(tuple, observations)), MAX_PATHS)
    return Bounds.checked(min_path_length, max_path_length, max_paths)


def _upper_bound(distinct: Collection[Sized], limit: int) -> int:
    """Add headroom to the largest size, unless the data pile up there: it would then bias gamma."""
    sizes = list(map(len, distinct))
    largest = max(sizes)
    if sizes.count(largest) >= _PILE_UP:
        return largest
    return min(largest + max(2, largest // 4), limit)
