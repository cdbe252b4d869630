"""The optimal pairing of paths behind a distance."""

from dataclasses import dataclass, field

from sknetpop._core.typing import Coded, ObservationLike
from sknetpop.distances._costs import CostDistance, fastest_form
from sknetpop.distances._geometry import Geometry
from sknetpop.distances._kernels import optimal_pairs
from sknetpop.distances._optimal_matching import OptimalMatching
from sknetpop.distances._scalar import plain_number, read_pair

Positions = list[tuple[int, int]]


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
        alone. Under time warping a path appears once for each of its partners.
    shared : list of list of (int, int)
        For each item of ``pairs``, the positions of the shared entries in the two paths.
    replaced : list of list of (int, int)
        For each item of ``pairs``, the positions of the entries that replace each other.
    """

    distance: float
    pairs: list[tuple[int | None, int | None]]
    shared: list[Positions]
    replaced: list[Positions] = field(default_factory=list, repr=False, compare=False)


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
    taken = {j for _, j in aligned}
    alone = [j for j in reversed(range(len(second))) if j not in taken]
    lonely = set(range(len(first))) - {i for i, _ in aligned}

    pairs: list[tuple[int | None, int | None]] = []
    for i, partner in sorted([*aligned, *((i, -1) for i in lonely)]):
        while costs.ordered and alone and alone[-1] < partner:
            pairs.append((None, alone.pop()))
        pairs.append((i, None if partner < 0 else partner))
    pairs.extend((None, j) for j in reversed(alone))

    def entries(are_equal: bool) -> list[Positions]:
        return [
            []
            if i is None or j is None
            else [(k, t) for k, t in aligned[i, j] if (first[i][k] == second[j][t]) == are_equal]
            for i, j in pairs
        ]

    return Alignment(distance, pairs, entries(True), entries(False))


def _couple(
    x: Coded, y: Coded, costs: CostDistance
) -> tuple[float, dict[tuple[int, int], Positions]]:
    """Return the distance, and the aligned entries of each pair of paths."""
    if isinstance(form := fastest_form(costs), Geometry):
        aligned = {(i, j): shared for i, (j, shared) in optimal_pairs(x, y, *form).items()}
        return sum(map(len, x + y)) - 2 * sum(map(len, aligned.values())), aligned
    distance, pairs = costs.coupled_paths(x, y)
    return plain_number(distance), {(i, j): costs.aligned_entries(x[i], y[j]) for i, j in pairs}
