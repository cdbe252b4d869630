"""Time the tools for single networks beside their peers. It needs igraph 1.0 and networkx.

The authors' PAPER package is GPL code that needs an older igraph. Install ``paper-network``,
``igraph<0.10``, SciPy and Matplotlib in an environment of their own, and put the path of its Python
in the variable PAPER_PYTHON.
"""

import math
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from itertools import product

import igraph
import networkx as nx
import numpy as np
import pandas as pd
from _common import Targets, fit_quietly, in_fresh_process, real_file, run_jobs, timed

from sknetpop.graph import PAPER, conditional_test, make_paper_graph
from sknetpop.mcmc import effective_sample_size

PEER = """
import csv, sys, time, igraph
from PAPER.gibbsSampling import gibbsFull
rows = list(csv.reader(open(sys.argv[1])))[1:]
graph = igraph.Graph([tuple(map(int, row)) for row in rows])
start = time.perf_counter()
gibbsFull(graph, Burn=0, M=30, alpha=1, beta=1, K=1, display=False)
print((time.perf_counter() - start) / 30)
"""
SETTINGS = list(product((20, 50, 100), (0.1, 0.5, 0.9)))
#: A peer's rate does not depend on this. Ours takes its default, and is timed with its set-up.
N_DRAWS = 1000


def sweep(targets: Targets) -> None:
    if "PAPER_PYTHON" not in os.environ:
        sys.exit(__doc__)
    path = real_file("coauthors_edges.csv")
    command = [os.environ["PAPER_PYTHON"], "-I", "-c", PEER, str(path)]
    theirs = float(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1])
    model = PAPER(alpha=1, n_chains=1, n_warmup=0, n_draws=500, n_sweeps=10, random_state=0)
    ours = timed(lambda: fit_quietly(model, pd.read_csv(path)), 3)[0] / 5000
    text = f"a sweep: peer {theirs:.3f} s, ours {1000 * ours:.3f} ms, {theirs / ours:,.0f} times"
    targets.check(text, theirs > 200 * ours)


def real_networks(targets: Targets) -> None:
    model = PAPER(n_jobs=2, random_state=0)
    seconds, _ = timed(lambda: fit_quietly(model, pd.read_csv(real_file("coauthors_edges.csv"))))
    names = pd.read_csv(real_file("coauthors_nodes.csv"))["author"]
    print(f"co-authors, {seconds:.1f} s:", pd.Series(model.root_proba_, names).nlargest(4).round(2))
    sides = pd.read_csv(real_file("polblogs_nodes.csv"))["label"]
    fit_quietly(model.set_params(n_roots=2), pd.read_csv(real_file("polblogs_edges.csv")))
    wrong = np.mean(model.labels_ != sides)
    targets.check(f"blogs: {min(wrong, 1 - wrong):.1%} misplaced", min(wrong, 1 - wrong) < 0.1)


def fit_large(n: int) -> tuple[float, int]:
    graph, truth = make_paper_graph(n, 2 * n, random_state=0)
    model = PAPER(n_chains=2, n_warmup=30, n_draws=70, n_jobs=2, random_state=0)
    seconds, _ = timed(lambda: fit_quietly(model, graph))
    return seconds, 1 + np.sum(model.root_proba_ > model.root_proba_[truth.roots[0]])


def million(targets: Targets) -> None:
    for n in (10**4, 10**5, 10**6):
        (seconds, rank), megabytes = in_fresh_process(fit_large, n)
        text = f"{n:,} nodes: {seconds:.1f} s, {megabytes:.0f} MB, the true root ranks {rank}"
        targets.check(text, megabytes < 300 + n / 1000)


def corner(matrix: np.ndarray) -> float:
    return matrix[: len(matrix) // 2, : len(matrix) // 2].sum() / 2


def best_rate(run: Callable[[int], float], unit: float) -> float:
    """Return the ESS a second at the best thinning, by one rule for both sides.

    ``run`` takes the steps between draws. They are doubled until the rate has clearly fallen.
    """
    rates: list[float] = []
    while len(rates) < 3 or rates[-1] > 0.8 * max(rates):
        seconds, size = timed(partial(run, math.ceil(unit * 2 ** len(rates))))
        rates.append(size / seconds)
    return max(rates)


def our_rate(matrix: np.ndarray, statistic: Callable | str, **options: object) -> float:
    options |= {"random_state": 0, "verbose": False}
    per_node = min(matrix.mean(), 1 - matrix.mean()) * len(matrix)
    return best_rate(
        lambda n: conditional_test(matrix, statistic, thin=n, **options).ess, per_node / 4
    )


def peer_rate(advance: Callable[[int], float], unit: float) -> float:
    return best_rate(lambda n: effective_sample_size([[advance(n) for _ in range(N_DRAWS)]]), unit)


def against_igraph(targets: Targets) -> None:
    """Directed graphs with loops, and their reciprocity, as in the thesis's Table 2.1."""
    for n, density in SETTINGS:
        matrix = 1 * (np.random.default_rng(0).random((n, n)) < density)
        graph = igraph.Graph.Adjacency(matrix.tolist())

        def advance(n_swaps: int, graph: igraph.Graph = graph) -> float:
            graph.rewire(n_swaps, allowed_edge_types="loops")
            return graph.reciprocity()

        theirs = peer_rate(advance, matrix.sum() / 8 / (1 - density))
        ours = our_rate(matrix, "reciprocity", self_loops=True)
        text = f"n {n}, density {density}: igraph {theirs:,.0f}, ours {ours:,.0f}"
        targets.check(f"{text}, {ours / theirs:.1f} times", ours > 5 * theirs)


def against_networkx(targets: Targets) -> None:
    """Undirected graphs, since its swaps make no loops, and the edges among half of the nodes.

    The peer is so slow on the largest graphs that this takes over ten minutes.
    """
    for n, density in SETTINGS:
        graph = nx.gnp_random_graph(n, density, seed=0)
        ours = our_rate(nx.to_numpy_array(graph), corner)

        def advance(n_swaps: int, graph: nx.Graph = graph, half: int = n // 2) -> float:
            nx.double_edge_swap(graph, n_swaps, max_tries=10**9)
            return sum(v < half for u in range(half) for v in graph[u]) / 2

        n_movable = min(density, 1 - density) * n * n / 2
        theirs = peer_rate(advance, n_movable / 16)
        text = f"n {n}, density {density}: networkx {theirs:,.0f}, ours {ours:,.0f}"
        targets.check(f"{text}, {ours / theirs:.0f} times", ours > theirs)


if __name__ == "__main__":
    sys.exit(run_jobs(__doc__, sweep, real_networks, million, against_igraph, against_networkx))
