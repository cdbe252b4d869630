"""Convert between an observation and a networkx multigraph."""

from collections import defaultdict
from collections.abc import Hashable
from itertools import pairwise
from typing import Any

from sknetpop._core.notices import import_optional
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import Observation, ObservationLike, Path
from sknetpop._core.validation import check_observation, describe


def to_networkx(observation: ObservationLike) -> Any:
    """Aggregate one observation into a directed multigraph that remembers its paths.

    Parameters
    ----------
    observation : sequence of paths
        For instance one user's observation, or a fitted ``mode_``.

    Returns
    -------
    networkx.MultiDiGraph
        An edge for each step of each path, with the attributes ``path`` and ``position``. A path
        of one entry has no edge, so its number is listed in its node's attribute ``lone_paths``.
        That is text, such as "0 3", since GraphML and GEXF files cannot hold lists.

    Examples
    --------
    >>> from sknetpop.io import to_networkx
    >>> graph = to_networkx([("Home", "Work", "Home"), ("Home", "Work")])
    >>> graph.number_of_edges("Home", "Work")
    2
    """
    graph = import_optional("networkx", "to_networkx").MultiDiGraph()
    for j, path in enumerate(check_observation(observation, "observation")):
        graph.add_nodes_from(path)
        if len(path) == 1:
            node = graph.nodes[path[0]]
            node["lone_paths"] = f"{node.get('lone_paths', '')} {j}".lstrip()
        for k, (tail, head) in enumerate(pairwise(path)):
            graph.add_edge(tail, head, path=j, position=k)
    return graph


def from_networkx(graph: Any) -> Observation:
    """Turn a directed graph into one observation.

    Parameters
    ----------
    graph : networkx.DiGraph or networkx.MultiDiGraph
        If the edges have the attributes ``path`` and ``position``, as from :func:`to_networkx`,
        the paths are rebuilt. Otherwise each edge becomes one path of two entries, whatever its
        weight.

    Returns
    -------
    list of tuples
        The observation.

    Examples
    --------
    >>> from sknetpop.io import from_networkx, to_networkx
    >>> from_networkx(to_networkx([("Home", "Work", "Home"), ("Food",)]))
    [('Home', 'Work', 'Home'), ('Food',)]
    """
    if not isinstance(graph, import_optional("networkx", "from_networkx").DiGraph):
        raise InputTypeError(
            f"graph must be a directed networkx graph, got {describe(graph)}. For an "
            "undirected one, pass graph.to_directed()."
        )
    edges = list(graph.edges(data=True))
    lone = {
        j: (node,)
        for node, numbers in graph.nodes(data="lone_paths", default=())
        for j in (map(int, numbers.split()) if isinstance(numbers, str) else numbers)
    }
    if not lone and not any("path" in data for _, _, data in edges):
        return check_observation([(tail, head) for tail, head, _ in edges], "graph")
    steps = defaultdict(list)
    for tail, head, data in edges:
        if "path" not in data or "position" not in data:
            raise ValueError(
                f"The edge from {tail!r} to {head!r} lacks the attribute path or position. Give "
                "both to every edge, or to none."
            )
        steps[data["path"]].append((data["position"], tail, head))
    if shared := lone.keys() & steps.keys():
        raise ValueError(f"Path {shared.pop()!r} has edges, but is also in a node's lone_paths.")
    paths = lone | {j: _join_steps(j, found) for j, found in steps.items()}
    return check_observation([paths[j] for j in sorted(paths)], "graph")


def _join_steps(number: Hashable, steps: list[tuple[Any, Hashable, Hashable]]) -> Path:
    steps = sorted(steps, key=lambda step: step[0])
    for (_, _, head), (position, tail, _) in pairwise(steps):
        if head != tail:
            raise ValueError(
                f"Path {number!r} breaks at position {position!r}: it has reached {head!r}, but "
                f"goes on from {tail!r}. Restore the edge between them, or split the path."
            )
    return (steps[0][1], *(head for _, _, head in steps))
