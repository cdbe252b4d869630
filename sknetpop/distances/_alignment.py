"""The optimal pairing of paths behind a distance."""

from dataclasses import dataclass

from sknetpop._core.typing import ObservationLike
from sknetpop.distances._geometry import Geometry
from sknetpop.distances._kernels import optimal_pairs
from sknetpop.distances._scalar import code_pair


@dataclass(frozen=True)
class Alignment:
    """An optimal pairing of the paths of two observations, as :func:`align` returns it.

    Attributes
    ----------
    distance : int
        The distance between the observations.
    pairs : list of (int or None, int or None)
        The index of a path in ``x`` and of its partner in ``y``. Every path appears once, with
        None if it has no partner. Paths are paired only if they share an entry.
    shared : list of list of (int, int)
        For each item of ``pairs``, the positions of the shared entries in the two paths.
    """

    distance: int
    pairs: list[tuple[int | None, int | None]]
    shared: list[list[tuple[int, int]]]


def align(
    x: ObservationLike, y: ObservationLike, metric: str = "edit", path_metric: str = "lcs"
) -> Alignment:
    """Find a pairing of two observations' paths that attains their distance.

    Parameters
    ----------
    x, y : sequence of paths
        The observations.
    metric : {"edit", "matching"}, default="edit"
        Whether the pairing keeps the order of the paths.
    path_metric : {"lcs", "lsp"}, default="lcs"
        The distance between paths.

    Returns
    -------
    Alignment
        The pairs follow the order of ``x``. With ``metric="edit"`` they follow that of ``y`` too,
        and otherwise the unpaired paths of ``y`` come last.

    Examples
    --------
    >>> from sknetpop.distances import align
    >>> align([(0, 1, 2), (3,)], [(3,), (0, 2)])
    Alignment(distance=3, pairs=[(None, 0), (0, 1), (1, None)], shared=[[], [(0, 0), (2, 1)], []])
    """
    geometry = Geometry.from_names(metric, path_metric)
    first, second = code_pair(x, y)
    matched = optimal_pairs(first, second, *geometry)
    taken = {j for j, _ in matched.values()}
    alone = [j for j in reversed(range(len(second))) if j not in taken]

    pairs: list[tuple[int | None, int | None]] = []
    for i in range(len(first)):
        partner = matched[i][0] if i in matched else None
        while geometry.ordered and partner is not None and alone and alone[-1] < partner:
            pairs.append((None, alone.pop()))
        pairs.append((i, partner))
    pairs.extend((None, j) for j in reversed(alone))

    shared = [matched[i][1] if i is not None and i in matched else [] for i, _ in pairs]
    size = sum(map(len, first)) + sum(map(len, second))
    return Alignment(size - 2 * sum(map(len, shared)), pairs, shared)
