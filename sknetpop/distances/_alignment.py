"""The optimal pairing of paths behind a distance."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

from sknetpop._core.typing import Coded, ObservationLike
from sknetpop.distances._geometry import Geometry
from sknetpop.distances._observations._costs import CostDistance, fastest_form
from sknetpop.distances._observations._overlap_distances import optimal_pairs
from sknetpop.distances._optimal_matching import OptimalMatching
from sknetpop.distances._scalar import int_if_whole, read_pair

#: Pairs of positions, one in each of two paths.
PositionPairs = list[tuple[int, int]]


@dataclass(frozen=True)
class Alignment:
    """An optimal pairing of the paths of two observations, as :func:`align` returns it.

    Attributes
    ----------
    distance : int or float
        The distance between the observations.
    pairs : list of (int or None, int or None)
        The index of a path in ``x`` and of its partner in ``y``. Every path appears once, with
        None if it has no partner. Paths are paired only if that costs less than leaving both
        unpaired. Under time warping a path appears once for each of its partners.
    shared : list of list of (int, int)
        For each item of ``pairs``, the positions of the shared entries in the two paths.
    replaced : list of list of (int, int)
        For each item of ``pairs``, the positions of the entries that replace each other.

    See Also
    --------
    align : Find the alignment of two observations.
    """

    distance: float
    pairs: list[tuple[int | None, int | None]]
    shared: list[PositionPairs]
    replaced: list[PositionPairs] = field(default_factory=list, repr=False, compare=False)


def align(
    x: ObservationLike,
    y: ObservationLike,
    metric: str = "edit",
    path_metric: str | OptimalMatching = "lcs",
    *,
    penalty: float | None = None,
) -> Alignment:
    """Find a pairing of two observations' paths that attains their distance.

    Parameters
    ----------
    x, y : sequence of paths
        The observations.
    metric : {"edit", "matching", "dtw"}, default="edit"
        The distance between observations. "matching" ignores the order of the paths.
    path_metric : {"lcs", "lsp", "levenshtein"} or OptimalMatching, default="lcs"
        The distance between paths.
    penalty : float, optional
        The cost of leaving a path unpaired. The default is its length.

    Returns
    -------
    Alignment
        The pairs follow the order of ``x``. With ``metric="matching"`` the unpaired paths of ``y``
        come last, and otherwise the pairs follow the order of ``y`` too.

    See Also
    --------
    edit_distance : The cost of the best pairing that keeps the order of the paths.
    matching_distance : The cost of the best pairing in any order.

    References
    ----------
    Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
    Metrics".

    Examples
    --------
    >>> from sknetpop.distances import align
    >>> align([(0, 1, 2), (3,)], [(3,), (0, 2)])
    Alignment(distance=3, pairs=[(None, 0), (0, 1), (1, None)], shared=[[], [(0, 0), (2, 1)], []])
    """
    if metric == "emd":
        raise ValueError(
            "metric='emd' spreads each path over several others, so it has no alignment. Use "
            "'matching'."
        )
    first, second, costs = read_pair(x, y, metric, path_metric, penalty)
    distance, aligned = _couple(first, second, costs)
    pairs = _with_unpaired_paths(aligned.keys(), len(first), len(second), costs.ordered)
    shared: list[PositionPairs] = []
    replaced: list[PositionPairs] = []
    for i, j in pairs:
        if i is None or j is None:
            shared.append([])
            replaced.append([])
        else:
            shared.append([(a, b) for a, b in aligned[i, j] if first[i][a] == second[j][b]])
            replaced.append([(a, b) for a, b in aligned[i, j] if first[i][a] != second[j][b]])
    return Alignment(distance, pairs, shared, replaced)


def _couple(
    x: Coded, y: Coded, costs: CostDistance
) -> tuple[float, dict[tuple[int, int], PositionPairs]]:
    """Return the distance, and the aligned entries of each pair of paths."""
    form = fastest_form(costs)
    if isinstance(form, Geometry):
        aligned = optimal_pairs(x, y, form.ordered, form.path_distance)
        n_entries = sum(map(len, x + y))
        n_shared = sum(map(len, aligned.values()))
        return n_entries - 2 * n_shared, aligned
    distance, pairs = costs.coupled_paths(x, y)
    return int_if_whole(distance), {(i, j): costs.aligned_entries(x[i], y[j]) for i, j in pairs}


def _with_unpaired_paths(
    pairs: Collection[tuple[int, int]], n_paths_x: int, n_paths_y: int, ordered: bool
) -> list[tuple[int | None, int | None]]:
    """List the pairs and the unpaired paths, in the order that :func:`align` describes."""
    partners: list[list[int]] = [[] for _ in range(n_paths_x)]
    for i, j in sorted(pairs):
        partners[i].append(j)
    paired_in_y = {j for _, j in pairs}
    unpaired_in_y = deque(j for j in range(n_paths_y) if j not in paired_in_y)

    listed: list[tuple[int | None, int | None]] = []
    for i in range(n_paths_x):
        if not partners[i]:
            listed.append((i, None))
        for j in partners[i]:
            while ordered and unpaired_in_y and unpaired_in_y[0] < j:
                listed.append((None, unpaired_in_y.popleft()))
            listed.append((i, j))
    listed.extend((None, j) for j in unpaired_in_y)
    return listed
