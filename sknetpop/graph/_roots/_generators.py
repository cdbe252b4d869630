"""Simulate the PAPER models."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import Bunch

from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import IntArray, Seed

MAX_NODES = 50_000_000


def check_alpha(value: Any, name: str) -> float:
    """Infinity stands for uniform attachment."""
    return math.inf if value == math.inf else check_real(value, name, low=0, high=1e9)


def _grow_forest(
    n: int, alpha: float, n_roots: int, root_weight: float, generator: np.random.Generator
) -> IntArray:
    """Return each node's parent, or -1. A node is in ``ends`` once for each unit of its degree."""
    slope, offset = (0, 1) if alpha == math.inf else (1, alpha)
    parents = [-1] * n_roots
    ends = [*range(n_roots)] * 2 if n_roots > 1 or root_weight else []
    for t, share in enumerate(generator.random(n - n_roots).tolist(), n_roots):
        by_degree = slope * len(ends)
        target = share * (by_degree + offset * t + root_weight)
        if target < by_degree:
            parents.append(ends[int(target)])
        elif target < by_degree + offset * t:
            parents.append(min(int((target - by_degree) / offset), t - 1))
        else:
            parents.append(-1 if root_weight else 0)
        ends += (t, t if parents[-1] < 0 else parents[-1])
    return np.array(parents)


def _shuffled(
    parents: IntArray, later: IntArray, earlier: IntArray, generator: np.random.Generator
) -> tuple[Any, Bunch]:
    n, order = len(parents), generator.permutation(len(parents))
    tails, heads = order[np.append(later, earlier)], order[np.append(earlier, later)]
    graph = sparse.csr_array((np.ones(len(tails), dtype=np.int64), (tails, heads)), shape=(n, n))
    roots = np.where(parents < 0, np.arange(n), parents)
    while (roots != roots[roots]).any():
        roots = roots[roots]
    times = np.argsort(order)
    return graph, Bunch(
        roots=order[parents < 0],
        order=order,
        parents=np.where(parents < 0, -1, order[parents])[times],
        labels=np.unique(roots, return_inverse=True)[1][times],
    )


def make_paper_graph(
    n_nodes: int,
    n_edges: int,
    *,
    alpha: float = 0.0,
    n_roots: int | str = 1,
    root_weight: float = 1.0,
    random_state: Seed = None,
) -> tuple[Any, Bunch]:
    """Grow a forest by preferential attachment, add uniform noise edges, and shuffle the nodes.

    Parameters
    ----------
    n_nodes : int
        The number of nodes.
    n_edges : int
        The number of edges in all, at least ``n_nodes - n_roots``.
    alpha : float, default=0.0
        A node attracts new ones in proportion to its degree plus this. Infinity is uniform.
    n_roots : int or "auto", default=1
        With "auto", any new node may start a tree.
    root_weight : float, default=1.0
        With "auto", the weight of starting a tree.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    graph : sparse array of shape (n_nodes, n_nodes)
        The adjacency matrix.
    truth : Bunch
        The ``roots``, the nodes in their ``order`` of arrival, each node's parent in ``parents``
        (-1 for a root), and its tree in ``labels``.

    See Also
    --------
    PAPER : Infer the roots of such a network.

    References
    ----------
    Crane and Xu, "Root and community inference on the latent growth process of a network", 2023.

    Examples
    --------
    >>> from sknetpop.graph import make_paper_graph
    >>> graph, truth = make_paper_graph(100, 150, n_roots=2, random_state=0)
    >>> graph.nnz // 2, len(truth.roots)
    (150, 2)
    """
    n = check_integer(n_nodes, "n_nodes", high=MAX_NODES)
    weight = check_real(root_weight, "root_weight", low=0, strict=True) * (n_roots == "auto")
    n_first = 1 if weight else check_integer(n_roots, "n_roots", high=n)
    n_pairs = n * (n - 1) // 2
    n_edges = check_integer(n_edges, "n_edges", low=n - n_first, high=n_pairs)
    generator = make_generator(random_state)
    parents = _grow_forest(n, check_alpha(alpha, "alpha"), n_first, weight, generator)
    children = np.flatnonzero(parents >= 0)
    # The pair (later, earlier) has the number later * (later - 1) / 2 + earlier.
    taken = children * (children - 1) // 2 + parents[children]
    noise = generator.choice(n_pairs - len(taken), n_edges - len(taken), replace=False)
    pairs = np.append(taken, noise + np.searchsorted(taken - np.arange(len(taken)), noise, "right"))
    firsts = np.arange(n) * np.arange(-1, n - 1) // 2
    later = np.searchsorted(firsts, pairs, "right") - 1
    return _shuffled(parents, later, pairs - firsts[later], generator)


def make_sequential_graph(
    n_nodes: int,
    noise_rate: float,
    *,
    alpha: float = 0.0,
    noise_alpha: float | None = None,
    deletion: float = 0.0,
    random_state: Seed = None,
) -> tuple[Any, Bunch]:
    """Grow a tree in which each new node also makes noise edges by preferential attachment.

    The time grows with the square of ``n_nodes``.

    Parameters
    ----------
    n_nodes : int
        The number of nodes.
    noise_rate : float
        The approximate number of noise edges that each new node makes.
    alpha : float, default=0.0
        A node attracts children in proportion to its degree in the tree plus this.
    noise_alpha : float, optional
        What is added to a node's degree when it attracts noise edges. The default is ``alpha``.
    deletion : float, default=0.0
        The chance that an edge of the tree goes unobserved.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    graph : sparse array of shape (n_nodes, n_nodes)
        The adjacency matrix, with the nodes shuffled.
    truth : Bunch
        The ``roots``, the ``order`` of arrival, the ``parents`` and the trees' ``labels``.

    See Also
    --------
    PAPER : Infer the roots of such a network.

    References
    ----------
    Crane and Xu, "Root and community inference on the latent growth process of a network", 2023.

    Examples
    --------
    >>> from sknetpop.graph import make_sequential_graph
    >>> make_sequential_graph(50, noise_rate=0, random_state=0)[0].nnz // 2
    49
    """
    n = check_integer(n_nodes, "n_nodes", low=2, high=10**6)
    rate, alpha = check_real(noise_rate, "noise_rate", low=0), check_alpha(alpha, "alpha")
    noise_alpha = alpha if noise_alpha is None else check_alpha(noise_alpha, "noise_alpha")
    deletion = check_real(deletion, "deletion", low=0, high=1)
    generator = make_generator(random_state)
    parents, degrees, found = _grow_forest(n, alpha, 1, 0, generator), np.ones(n), []
    for t in range(1, n):
        weights = np.ones(t) if noise_alpha == math.inf else degrees[:t] + noise_alpha
        linked = generator.random(t) * weights.sum() < rate * weights
        linked[parents[t]] = generator.random() >= deletion
        found.append(np.flatnonzero(linked))
        degrees[parents[t]] += t > 1
    later = np.repeat(np.arange(1, n), list(map(len, found)))
    return _shuffled(parents, later, np.concatenate(found), generator)
