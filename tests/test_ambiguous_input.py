"""Input that can be read in two ways gets a warning that names the other."""

import numpy as np
import pytest
from scipy import sparse

from sknetpop import CER, MajorityVote, MarkovBaseline
from sknetpop.cluster import NetworkMixture
from sknetpop.distances import pairwise_distances
from sknetpop.distributions import SIS
from sknetpop.io import DataWarning

pytestmark = pytest.mark.filterwarnings(
    "error::sknetpop.io.DataWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
RNG = np.random.default_rng(0)
GRAPHS = 1 * (RNG.random((6, 5, 5)) < 0.4)


@pytest.mark.parametrize(
    "use", [CER().fit, NetworkMixture(1, n_draws=5).fit, MarkovBaseline().fit, pairwise_distances]
)
def test_nested_lists_of_matrices(use):
    with pytest.warns(DataWarning, match="look like adjacency matrices"):
        use(GRAPHS.tolist())


def test_matrices_of_counts_and_square_observations():
    with pytest.warns(DataWarning, match="look like adjacency matrices"):
        MarkovBaseline().fit(GRAPHS * RNG.integers(5, size=GRAPHS.shape))
    assert len(MarkovBaseline().fit(RNG.integers(5, size=(6, 3, 3))).vertices_) == 5


def test_one_square_sparse_matrix():
    X = sparse.csr_array(1 * (RNG.random((100, 100)) < 0.1))
    with pytest.warns(DataWarning, match="100 flattened graphs on 10 vertices"):
        MajorityVote().fit(X)
    assert MajorityVote(vertices=10).fit(X).graph_.shape == (10, 10)


@pytest.mark.parametrize("container", [np.array, list])
def test_sequences_as_columns(container):
    with pytest.warns(DataWarning, match=r"pass \[\[x\[:, 0\]\] for x in X\]"):
        MarkovBaseline().fit(container(RNG.integers(3, size=(4, 7, 1))))


def test_flat_sequences():
    with pytest.raises(ValueError, match=r"\[\[s\] for s in X\]"):
        MarkovBaseline().fit([[1, 2, 3], [2, 3]])
    with pytest.raises(ValueError, match=r"\[\[list\(s\)\] for s in X\]"):
        MarkovBaseline().fit(["ACGT", "AGT"])


def test_a_distribution_warns_of_foreign_labels():
    model = SIS([(0, 1)], 2.0, 3)
    for method in (model.logpmf, model.predict_proba):
        with pytest.warns(DataWarning, match="such as '0', '1'.*It knows 0, 1, 2"):
            method([[("0", "1")]])
