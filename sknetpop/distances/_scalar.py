"""The distance between two paths, or between two observations."""

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.parameters import check_flag
from sknetpop._core.typing import Coded, Observation, ObservationLike, PathLike
from sknetpop._core.validation import check_observation, check_path
from sknetpop.distances._geometry import Geometry, PathDistance, steinhaus
from sknetpop.distances._kernels import observation_distance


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
    return _path_distance(x, y, PathDistance.LCS, normalize)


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
    return _path_distance(x, y, PathDistance.LSP, normalize)


def edit_distance(
    x: ObservationLike, y: ObservationLike, path_metric: str = "lcs", normalize: bool = False
) -> float:
    """Measure the cheapest pairing of two observations' paths that keeps their order.

    A pair costs its path distance, and a path left alone costs its length.

    Parameters
    ----------
    x, y : sequence of paths
        The observations. Either may have no paths.
    path_metric : {"lcs", "lsp"}, default="lcs"
        The distance between paths.
    normalize : bool, default=False
        Apply the Steinhaus transform, ``2 d / (size(x) + size(y) + d)``, where the size is the
        number of entries.

    Returns
    -------
    int or float
        An integer, or with ``normalize`` a float between 0 and 1.

    Examples
    --------
    >>> from sknetpop.distances import edit_distance
    >>> edit_distance([(0, 1, 2), (3,)], [(3,), (0, 1)])
    3
    """
    return _distance(*code_pair(x, y), Geometry.from_names("edit", path_metric), normalize)


def matching_distance(
    x: ObservationLike, y: ObservationLike, path_metric: str = "lcs", normalize: bool = False
) -> float:
    """Measure the cheapest pairing of two observations' paths, in any order.

    A pair costs its path distance, and a path left alone costs its length.

    Parameters
    ----------
    x, y : sequence of paths
        The observations. Either may have no paths.
    path_metric : {"lcs", "lsp"}, default="lcs"
        The distance between paths.
    normalize : bool, default=False
        Apply the Steinhaus transform, ``2 d / (size(x) + size(y) + d)``, where the size is the
        number of entries.

    Returns
    -------
    int or float
        An integer, or with ``normalize`` a float between 0 and 1.

    Examples
    --------
    >>> from sknetpop.distances import matching_distance
    >>> matching_distance([(0, 1, 2), (3,)], [(3,), (0, 1)])
    1
    """
    return _distance(*code_pair(x, y), Geometry.from_names("matching", path_metric), normalize)


def code_pair(x: ObservationLike, y: ObservationLike) -> tuple[Coded, Coded]:
    """Check two observations and code them in one vocabulary."""
    return _code(
        check_observation(x, "x", allow_empty=True), check_observation(y, "y", allow_empty=True)
    )


def _code(x: Observation, y: Observation) -> tuple[Coded, Coded]:
    # A label that only y holds matches nothing in x, so it needs no code of its own.
    vocabulary = Vocabulary.learn([x])
    return vocabulary.code(x), vocabulary.code(y)


def _path_distance(x: PathLike, y: PathLike, kind: PathDistance, normalize: bool) -> float:
    pair = _code([check_path(x, "x", allow_empty=True)], [check_path(y, "y", allow_empty=True)])
    return _distance(*pair, Geometry(True, kind), normalize)


def _distance(x: Coded, y: Coded, geometry: Geometry, normalize: bool) -> float:
    distance = observation_distance(x, y, *geometry)
    if check_flag(normalize, "normalize"):
        return float(steinhaus(distance, sum(map(len, x)), sum(map(len, y))))
    return distance
