"""The distance between two paths, or between two observations."""

from typing import Any

from sknetpop._core.encoding import Encoded, Vocabulary
from sknetpop._core.parameters import check_flag
from sknetpop._core.typing import Coded, Observation, ObservationLike, PathLike
from sknetpop._core.validation import check_observation, check_path
from sknetpop.distances._geometry import Geometry, steinhaus
from sknetpop.distances._observations._costs import CostDistance, fastest_form, read_costs
from sknetpop.distances._observations._overlap_distances import observation_distance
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

    See Also
    --------
    lsp_distance : Only consecutive entries count as shared.
    levenshtein_distance : One entry may also replace another.
    pairwise_path_distances : The distances between many paths.

    References
    ----------
    Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
    Metrics".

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

    See Also
    --------
    lcs_distance : The shared entries need not be consecutive.
    pairwise_path_distances : The distances between many paths.

    References
    ----------
    Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
    Metrics".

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

    See Also
    --------
    lcs_distance : Only insertions and deletions are allowed.
    OptimalMatching : Each substitution has a cost of its own.
    pairwise_path_distances : The distances between many paths.

    References
    ----------
    Hyyrö, "A bit-vector algorithm for computing Levenshtein and Damerau edit distances".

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

    See Also
    --------
    matching_distance : The paths may be paired in any order.
    align : The pairing that attains this distance.
    pairwise_distances : The distances between many observations.

    References
    ----------
    Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
    Metrics".

    Examples
    --------
    >>> from sknetpop.distances import edit_distance
    >>> edit_distance([(0, 1, 2), (3,)], [(3,), (0, 1)])
    3
    """
    first, second, costs = read_pair(x, y, "edit", path_metric, penalty)
    return _coded_distance(first, second, costs, normalize)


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

    See Also
    --------
    edit_distance : The pairing must keep the order of the paths.
    align : The pairing that attains this distance.
    pairwise_distances : The distances between many observations.

    References
    ----------
    Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
    Metrics".

    Kuhn, "The Hungarian method for the assignment problem".

    Examples
    --------
    >>> from sknetpop.distances import matching_distance
    >>> matching_distance([(0, 1, 2), (3,)], [(3,), (0, 1)])
    1
    """
    first, second, costs = read_pair(x, y, "matching", path_metric, penalty)
    return _coded_distance(first, second, costs, normalize)


def read_pair(
    x: ObservationLike, y: ObservationLike, metric: str, path_metric: Any, penalty: Any
) -> tuple[Coded, Coded, CostDistance]:
    """Check two observations and the choice of distance, and code them in one vocabulary."""
    first = check_observation(x, "x", allow_empty=True)
    second = check_observation(y, "y", allow_empty=True)
    return _code_pair(first, second, metric, path_metric, penalty)


def int_if_whole(value: float) -> float:
    """Return a whole number as an int, which is how the kernels that count entries return it."""
    return int(value) if value.is_integer() else value


def _code_pair(
    x: Observation, y: Observation, metric: str, path_metric: Any, penalty: Any
) -> tuple[Coded, Coded, CostDistance]:
    vocabulary = Vocabulary.learn([x, y])
    costs = read_costs(metric, path_metric, penalty, vocabulary.labels)
    return vocabulary.code(x), vocabulary.code(y), costs


def _path_distance(x: PathLike, y: PathLike, path_metric: str, normalize: bool) -> float:
    """The distance between two paths is the edit distance between observations of one path."""
    path_x = check_path(x, "x", allow_empty=True)
    path_y = check_path(y, "y", allow_empty=True)
    first, second, costs = _code_pair([path_x], [path_y], "edit", path_metric, penalty=None)
    return _coded_distance(first, second, costs, normalize)


def _coded_distance(x: Coded, y: Coded, costs: CostDistance, normalize: bool) -> float:
    form = fastest_form(costs)
    distance: float
    if isinstance(form, Geometry):
        distance = observation_distance(x, y, form.ordered, form.path_distance)
    else:
        total_cost, _ = costs.coupled_paths(x, y)
        distance = int_if_whole(total_cost)
    if check_flag(normalize, "normalize"):
        size_x, size_y = costs.sizes(Encoded.from_coded([x, y]))
        return float(steinhaus(distance, size_x, size_y))
    return distance
