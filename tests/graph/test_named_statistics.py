from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata

from sknetpop.graph import conditional_test

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def reciprocity(a):
    a = a - np.diag(a.diagonal())
    return np.minimum(a, a.T).sum() / a.sum()


def triangles(a):
    return sum(nx.triangles(nx.from_numpy_array(a + a.T)).values()) / 3


def compartmentalization(a):
    pairs = permutations(a > 0, 2)
    return np.mean([(x & y).sum() / max((x | y).sum(), 1) for x, y in pairs])


def nestedness(a):
    a = a[a.any(axis=1)][:, a.any(axis=0)]
    rows, columns = ((rankdata((a > 0).sum(axis=k)) - 0.5) / a.shape[1 - k] for k in (1, 0))
    distances = a / a.sum(axis=0) * rows[:, None] + a / a.sum(axis=1)[:, None] * columns
    return distances[a > 0].mean()


@pytest.mark.parametrize("twin", [reciprocity, triangles, compartmentalization, nestedness])
@pytest.mark.parametrize("keep", ["degrees", "strengths", "independence", "both"])
@pytest.mark.parametrize("directed", [True, False])
def test_each_draw_gives_the_value_of_a_plain_twin(twin, keep, directed):
    graph = np.random.default_rng(0).poisson(0.5, (9, 9))
    graph[4] = graph[:, 4] = 0
    graph = graph if directed else np.triu(graph) + np.triu(graph, 1).T
    graph = np.sign(graph) if keep == "degrees" else graph
    options = {"keep": keep, "directed": directed, "n_draws": 40, "fixed": [(0, 1), (2, 3)]}
    if not directed and (twin is reciprocity or keep == "both"):
        with pytest.raises(ValueError, match=r"needs? a directed"):
            conditional_test(graph, twin.__name__, **options)
        return
    named, plain = (
        conditional_test(graph, x, **options, random_state=0) for x in (twin.__name__, twin)
    )
    assert named.statistic == pytest.approx(twin(graph))
    np.testing.assert_allclose(named.null_distribution, plain.null_distribution)


def test_a_table_has_no_triangles_and_an_unknown_name_is_refused():
    with pytest.raises(ValueError, match="no meaning for a bipartite"):
        conditional_test(np.eye(3, 4), "triangles")
    with pytest.raises(ValueError, match="statistic must be one of 'reciprocity'"):
        conditional_test(np.eye(3, 4), "modularity")


def test_the_chesapeake_food_web(shared_file):
    """The thesis has 0.0260 and a p-value of 0.016. The tolerance is four standard errors."""
    edges = pd.read_csv(shared_file("data/chesapeake_edges.csv"))
    found = conditional_test(edges, "compartmentalisation", directed=True, random_state=0)
    assert round(found.statistic, 4) == 0.026
    assert abs(found.pvalue - 0.016) < 4 * found.stderr + 0.001
