import numpy as np
import pytest
from scipy.special import logsumexp
from sklearn.base import clone

from sknetpop import CER, SNF, ConsensusEstimator, SIMEstimator, SISEstimator
from sknetpop.cluster import NetworkMixture, PathTopicModel, SphericalMixture
from sknetpop.diagnostics import predictive_check, to_datatree
from sknetpop.distributions import SIS
from sknetpop.mcmc import _advice

pytestmark = pytest.mark.filterwarnings("ignore")

X = SIS([(0, 1, 2), (2, 0)], 2.8, 3).sample(40, 0)
QUICK = {"n_chains": 2, "n_draws": 200, "n_warmup": 30, "random_state": 0}
KEEP_THEIR_DATA = [kind(**QUICK) for kind in (SISEstimator, SIMEstimator, ConsensusEstimator)]
OTHERS = [kind(1, **QUICK) for kind in (NetworkMixture, PathTopicModel, SphericalMixture)]


@pytest.mark.parametrize(
    "model",
    [*KEEP_THEIR_DATA, *OTHERS, CER(random_state=0), SNF(**QUICK)],
    ids=lambda x: type(x).__name__,
)
def test_the_draws_average_to_the_predictive_law_and_give_loo(model):
    arviz = pytest.importorskip("arviz")
    fitted = clone(model)
    if isinstance(model, ConsensusEstimator | PathTopicModel):
        fitted.set_params(n_chains=4, n_draws=400)  # ArviZ needs 25 of their thinned draws.
    tree = to_datatree(fitted.fit(X), X)
    scores = tree["log_likelihood"]["X"].to_numpy()
    means = logsumexp(scores, axis=(0, 1), b=1 / scores[..., 0].size)
    assert means.mean() == pytest.approx(fitted.score_samples(X).mean(), abs=0.1)
    found = arviz.loo(arviz.from_datatree(tree) if arviz.__version__ < "1" else tree)
    assert 0 < (found["p_loo"] if arviz.__version__ < "1" else found.p) < 40
    assert ("log_likelihood" in to_datatree(fitted)) == (model in KEEP_THEIR_DATA)


def test_the_summary_runs_the_check_that_the_command_draws(monkeypatch):
    model, checks, run_check = SISEstimator(**QUICK).fit(X), [], _advice.run_check
    monkeypatch.setattr(
        _advice, "run_check", lambda *a, **k: checks.append(run_check(*a, **k)) or checks[0]
    )
    model.summary()
    np.testing.assert_array_equal(checks[0].table, predictive_check(model, random_state=0).table)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_thinned_draws_keep_their_numbers():
    pytest.importorskip("xarray")
    X = [[tuple("abcd")], [tuple("abd")], [tuple("abcd")], [tuple("acd")]]
    model = ConsensusEstimator(n_chains=2, n_draws=600, n_warmup=20, random_state=0).fit(X)
    kept = to_datatree(model, X)["log_likelihood"]["draw"].to_numpy()
    assert len(kept) < 600
    assert 600 - 2 * np.diff(kept).max() <= kept[-1] < 600
