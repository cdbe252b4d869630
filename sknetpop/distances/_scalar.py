"""The distance between two paths, or between two observations."""

from typing import Any

from sknetpop._core.encoding import Encoded, Vocabulary
from sknetpop._core.parameters import check_flag
from sknetpop._core.typing import Coded, Observation, ObservationLike, PathLike
from sknetpop._core.validation import check_observation, check_path
from sknetpop.distances._costs import CostDistance, fastest_form, read_costs
from sknetpop.distances._geometry import Geometry, steinhaus
from sknetpop.distances._kernels import observation_distance
from sknetpop.distances._optimal_matching import OptimalMatching


def lcs_distance(x: PathLike, y: PathLike, *, normalize: bool = False) -> float:
    """Count the entries of two paths that lie outside their longest common subsequence.

    Parameters
    ----------
    x, y : sequence of labels
        The paths. Either may be empty.
    normalize : bool, default=False
        Apply the Steinhaus transform, ``2 d / (len(x) + len(y) + d)``.

    Returns
    -------
    int or float
        An integer, or with ``normalize`` a float between 0 and 1.

    Examples
    --------
    >>> from sknetpop.distances import lcs_distance
    >>> lcs_distance(["home", "cafe", "work"], ["home", "work"])
    1
    """
    return _path_distance(x, y, "lcs", normalize)


def lsp_distance(x: PathLike, y: PathLike, *, normalize: bool = False) -> float:
    """Count the entries of two paths that lie outside their longest common subpath.

    A subpath is a run of consecutive entries.

    Parameters
    ----------
    x, y : sequence of labels
        The paths. Either may be empty.
    normalize : bool, default=False
        Apply the Steinhaus transform, ``2 d / (len(x) + len(y) + d)``.

    Returns
    -------
    int or float
        An integer, or with ``normalize`` a float between 0 and 1.

    Examples
    --------
    >>> from sknetpop.distances import lsp_distance
    >>> lsp_distance(["home", "cafe", "work"], ["home", "work"])
    3
    """
    return _path_distance(x, y, "lsp", normalize)


def levenshtein_distance(x: PathLike, y: PathLike, *, normalize: bool = False) -> float:
    """Count the fewest insertions, deletions and substitutions that turn one path into the other.

    Parameters
    ----------
    x, y : sequence of labels
        The paths. Either may be empty.
    normalize : bool, default=False
        Apply the Steinhaus transform, ``2 d / (len(x) + len(y) + d)``.

    Returns
    -------
    int or float
        An integer, or with ``normalize`` a float between 0 and 1.

    Examples
    --------
    >>> from sknetpop.distances import levenshtein_distance
    >>> levenshtein_distance(["home", "cafe", "work"], ["home", "gym", "work"])
    1
    """
    return _path_distance(x, y, "levenshtein", normalize)


def edit_distance(
    x: ObservationLike,
    y: ObservationLike,
    path_metric: str | OptimalMatching = "lcs",
    normalize: bool = False,
    *,
    penalty: float | None = None,
) -> float:
    """Measure the cheapest pairing of two observations' paths that keeps their order.

    A pair costs its path distance, and an unpaired path costs its length.

    Parameters
    ----------
    x, y : sequence of paths
        The observations. Either may have no paths.
    path_metric : {"lcs", "lsp", "levenshtein"} or OptimalMatching, default="lcs"
        The distance between paths.
    normalize : bool, default=False
        Apply the Steinhaus transform, ``2 d / (size(x) + size(y) + d)``, where the size is the
        distance to an observation with no paths.
    penalty : float, optional
        The cost of leaving a path unpaired. The default is its length.

    Returns
    -------
    int or float
        An integer if the costs are whole numbers. With ``normalize``, a float between 0 and 1.

    Examples
    --------
    >>> from sknetpop.distances import edit_distance
    >>> edit_distance([(0, 1, 2), (3,)], [(3,), (0, 1)])
    3
    """
    return _distance(*read_pair(x, y, "edit", path_metric, penalty), normalize)


def matching_distance(
    x: ObservationLike,
    y: ObservationLike,
    path_metric: str | OptimalMatching = "lcs",
    normalize: bool = False,
    *,
    penalty: float | None = None,
) -> float:
    """Measure the cheapest pairing of two observations' paths, in any order.

    A pair costs its path distance, and an unpaired path costs its length.

    Parameters
    ----------
    x, y : sequence of paths
        The observations. Either may have no paths.
    path_metric : {"lcs", "lsp", "levenshtein"} or OptimalMatching, default="lcs"
        The distance between paths.
    normalize : bool, default=False
        Apply the Steinhaus transform, ``2 d / (size(x) + size(y) + d)``, where the size is the
        distance to an observation with no paths.
    penalty : float, optional
        The cost of leaving a path unpaired. The default is its length.

    Returns
    -------
    int or float
        An integer if the costs are whole numbers. With ``normalize``, a float between 0 and 1.

    Examples
    --------
    >>> from sknetpop.distances import matching_distance
    >>> matching_distance([(0, 1, 2), (3,)], [(3,), (0, 1)])
    1
    """
    return _distance(*read_pair(x, y, "matching", path_metric, penalty), normalize)


def read_pair(
    x: ObservationLike, y: ObservationLike, metric: str, path_metric: Any, penalty: Any
) -> tuple[Coded, Coded, CostDistance]:
    """Check two observations and a distance, and code them in one vocabulary."""
    pair = [check_observation(each, name, allow_empty=True) for each, name in ((x, "x"), (y, "y"))]
    return _code(pair[0], pair[1], metric, path_metric, penalty)


def _code(x: Observation, y: Observation, *distance: Any) -> tuple[Coded, Coded, CostDistance]:
    vocabulary = Vocabulary.learn([x, y])
    metric, path_metric, penalty = distance
    costs = read_costs(metric, path_metric, penalty, vocabulary.labels)
    return vocabulary.code(x), vocabulary.code(y), costs


def _path_distance(x: PathLike, y: PathLike, name: str, normalize: bool) -> float:
    pair = [check_path(x, "x", allow_empty=True)], [check_path(y, "y", allow_empty=True)]
    return _distance(*_code(*pair, "edit", name, None), normalize)


def _distance(x: Coded, y: Coded, costs: CostDistance, normalize: bool) -> float:
    form = fastest_form(costs)
    if isinstance(form, Geometry):
        distance: float = observation_distance(x, y, *form)
    else:
        distance = plain_number(costs.coupled_paths(x, y)[0])
    if check_flag(normalize, "normalize"):
        return float(steinhaus(distance, *costs.sizes(Encoded.from_coded([x, y]))))
    return distance


def plain_number(value: float) -> float:
    return int(value) if value.is_integer() else value
