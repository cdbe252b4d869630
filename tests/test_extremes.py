"""The compiled code on odd shapes and extreme settings. CI also runs this with bounds checks."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sknetpop
from sknetpop._registry import ON_PATHS
from sknetpop.calibration import CalibratedPredictor
from sknetpop.cluster import NetworkMixture, PathTopicModel, SphericalMixture
from sknetpop.distributions import SIM, SIS
from sknetpop.impute import CheckinImputer

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

LABELS = st.integers(0, 2)
# The kernels change method at 16 and 64 entries, and at 16 and 64 paths.
LONG = st.tuples(LABELS, st.sampled_from([15, 16, 17, 64, 65])).map(lambda x: (x[0],) * x[1])
SHORT = st.lists(LABELS, min_size=1, max_size=3).map(tuple)
OBSERVATION = st.one_of(
    st.lists(SHORT, min_size=1, max_size=3),
    st.lists(LONG, min_size=1, max_size=1),
    st.tuples(LABELS, st.sampled_from([16, 17, 65])).map(lambda x: [(x[0],)] * x[1]),
)
GAPPED = [[(None,)], [(0, None, "new"), (None, None)], [(1,) * 70 + (None,)] + [(2,)] * 70]


def assert_predicts(model, n_vertices):
    proba = model.predict_proba(GAPPED)
    assert proba.shape == (5, n_vertices)
    assert (proba >= 0).all()
    np.testing.assert_allclose(proba.sum(axis=1), 1)


@given(
    st.sampled_from([SIS, SIM]),
    OBSERVATION,
    st.sampled_from([30.0, 800.0, 1e300]),
    st.sampled_from(["lcs", "lsp"]),
    st.sampled_from([3, 5000]),
    st.sampled_from([0, 9000]),
)
@settings(max_examples=25)
def test_distributions_at_large_gamma(family, mode, gamma, path_metric, n_vertices, headroom):
    bounds = min(map(len, mode)), max(map(len, mode)) + headroom, len(mode) + headroom
    model = family(mode, gamma, n_vertices, path_metric, *bounds)
    assert model.logpmf([mode], tol=0.1)[0] == pytest.approx(0, abs=1e-3)
    assert sorted(model.sample(1, random_state=0)[0]) == sorted(mode)
    assert_predicts(model, n_vertices)


@given(
    st.sampled_from([SIS, SIM]),
    st.lists(SHORT, min_size=1, max_size=3),
    st.sampled_from([5e-324, 1e-9, 0.01]),
    st.sampled_from([3, 17, 65]),
)
@settings(max_examples=15)
def test_distributions_at_small_gamma(family, mode, gamma, bound):
    model = family(mode, gamma, 3, max_path_length=bound, max_paths=3)
    assert np.isfinite(model.logpmf(model.sample(2, random_state=0), tol=0.1)).all()
    assert_predicts(model, 3)


ESTIMATORS = [
    sknetpop.FrechetMean("edit", "lsp", search=True, random_state=0),
    sknetpop.FrechetMean(search=True, random_state=0),
    sknetpop.MarkovBaseline(),
    sknetpop.MarkovBaseline(adapt=True),
    sknetpop.MajorityVote(directed=False),
    sknetpop.RoundedMean(),
    sknetpop.CER(),
    sknetpop.SNF(gamma_prior=1e12),
    sknetpop.SNF(gamma_prior=1e-6),
    sknetpop.SISEstimator(gamma_prior=1e12, n_chains=1, n_draws=4, n_warmup=2),
    sknetpop.SIMEstimator("lsp", gamma_prior=20, n_chains=1, n_draws=4, n_warmup=0),
    sknetpop.SIMEstimator(algorithm="exchange", n_chains=1, n_draws=1, n_warmup=0),
    SphericalMixture(1, gamma_prior=30, n_chains=1, n_draws=2, n_warmup=0),
    PathTopicModel(1, n_chains=1, n_draws=3, n_warmup=3),
    sknetpop.ConsensusEstimator(n_chains=1, n_draws=4, n_warmup=2),
    sknetpop.ConsensusEstimator(ordered=False, n_chains=1, n_draws=4, n_warmup=0),
    CheckinImputer(),
]


def test_no_estimator_on_paths_is_left_out():
    assert {entry.kind for entry in ON_PATHS.values()} <= set(map(type, ESTIMATORS))


@pytest.mark.parametrize("model", ESTIMATORS, ids=lambda model: type(model).__name__)
@given(st.lists(OBSERVATION, min_size=1, max_size=3))
@settings(max_examples=8)
def test_estimators(model, X):
    if "random_state" in model.get_params():
        model.set_params(random_state=0)
    assert_predicts(model.fit(X), len(model.vertices_))
    assert 0 <= model.score(X) <= 1


@given(st.lists(OBSERVATION, min_size=2, max_size=3))
@settings(max_examples=4)
def test_calibrated_predictor(X):
    """It needs an observation for each fold."""
    model = CalibratedPredictor(sknetpop.MarkovBaseline(), cv=2).fit(X)
    assert_predicts(model, len(model.vertices_))
    assert 0 <= model.score(X) <= 1


@given(
    st.lists(OBSERVATION, min_size=1, max_size=3),
    st.booleans(),
    st.sampled_from([{}, {"sparse": True}, {"shared_representative": True}]),
    st.booleans(),
)
@settings(max_examples=15)
def test_network_mixture(X, is_largest, variant, directed):
    """The largest model has a cluster for each graph, and a block for each vertex."""
    n_vertices = len({label for x in X for path in x for label in path})
    n_components, n_blocks = (len(X), n_vertices) if is_largest else (1, 1)
    schedule = {"n_chains": 1, "n_draws": 4, "n_warmup": 2, "random_state": 0}
    model = NetworkMixture(n_components, n_blocks, directed=directed, **variant, **schedule).fit(X)
    proba = model.predict_proba(X)
    assert (proba >= 0).all()
    np.testing.assert_allclose(proba.sum(axis=1), np.ones(len(X)))
    assert np.isfinite(model.score_samples(X)).all()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc and caps the address space")
def test_limits_are_refused_under_a_cap_on_memory(tmp_path):
    script = """
        import os, resource
        from sknetpop import CER, SIMEstimator
        from sknetpop.distributions import SIS
        used = int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
        resource.setrlimit(resource.RLIMIT_AS, (used + 300_000_000,) * 2)
        for job in [
            lambda: SIMEstimator().fit([[range(10**9)]]),
            lambda: SIMEstimator().fit([[(0,)] * 10**6]),
            lambda: SIMEstimator(vertices=10**9).fit([[(0,)]]),
            lambda: SIMEstimator(vertices=range(10**9)).fit([[(0,)]]),
            lambda: SIMEstimator(max_paths=10**9).fit([[(0,)]]),
            lambda: SIMEstimator(n_chains=10**9).fit([[(0,)]]),
            lambda: SIS([(0,)], 1.0, 3, max_path_length=10**9),
            lambda: CER(vertices=10**5).fit([[(0,)]]),
        ]:
            try:
                job()
            except ValueError as error:
                print("over the limit" in str(error) or "must be at most" in str(error))
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=environment)
    assert result.stdout.split() == ["True"] * 8, result.stderr
