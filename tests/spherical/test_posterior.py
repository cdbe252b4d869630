from collections import Counter

import numpy as np
import oracle
import pytest
from scipy import stats
from scipy.special import logsumexp

from sknetpop import SIMEstimator, SISEstimator
from sknetpop.distances import edit_distance, matching_distance
from sknetpop.distributions import SIM, SIS, Hollywood

SMALL = {"vertices": 2, "max_path_length": 3, "max_paths": 2}


def all_modes(model):
    return [tuple(mode) for chain in model.mode_draws_ for mode in chain]


@pytest.mark.parametrize("row", oracle.EXACT["posteriors"], ids=lambda r: r["name"] + r["model"])
def test_reference_posteriors(row):
    """With 8,000 draws the limits are over 5 Monte Carlo errors: false alarms are below 1e-5."""
    X = [item["observation"] for item in row["data"] for _ in range(item["copies"])]
    ordered = row["model"] == "sis"
    model = (SISEstimator if ordered else SIMEstimator)(
        **SMALL,
        prior_mode=row["prior_mode"],
        prior_precision=row["prior_precision"],
        gamma_prior=stats.uniform(0.5, 6.5),
        n_draws=2000,
        random_state=0,
    ).fit(X)
    counts = Counter(all_modes(model))
    for item in row["top_modes"]:
        share = counts[oracle.key(item["mode"], ordered)] / 8000
        assert share == pytest.approx(item["probability"], abs=0.03)
    assert model.gamma_ == pytest.approx(row["gamma_mean"], abs=0.1 * row["gamma_sd"])
    assert model.gamma_draws_.std() == pytest.approx(row["gamma_sd"], rel=0.05)


@pytest.mark.parametrize("path_metric", ["lcs", "lsp"])
@pytest.mark.parametrize("estimator", [SISEstimator, SIMEstimator])
@pytest.mark.parametrize(
    ("shortest", "longest", "max_paths", "prior"),
    [(1, 2, 3, stats.gamma(3, scale=0.5)), (2, 3, 2, stats.uniform(0.2, 0.8))],
)
def test_whole_posterior_against_enumeration(
    estimator, path_metric, shortest, longest, max_paths, prior
):
    """Chi-square on modes and Kolmogorov-Smirnov on gamma, with false alarms of 1e-4 each.

    Planted bug: the prior on the mode is left out.
    """
    ordered = estimator is SISEstimator
    X = [[(0, 1), (0, 1)], [(1, 1), (0, 1)], [(0, 0)]]
    model = estimator(
        path_metric,
        2,
        shortest,
        longest,
        max_paths,
        [(1, 0)],
        0.6,
        prior,
        n_draws=1500,
        random_state=0,
    ).fit(X)
    space = oracle.sample_space(ordered, 2, longest, max_paths, shortest)
    edges = prior.ppf(np.linspace(0, 1 - 1e-9, 401))
    gammas = prior.ppf((np.arange(400) + 0.5) / 400)
    right, wrong = (
        oracle.exact_posterior(X, space, ordered, path_metric, [(1, 0)], precision, gammas, 1)
        for precision in (0.6, 0)
    )
    modes, draws = all_modes(model)[::2], model.gamma_draws_.ravel()[::2]
    assert oracle.chi_square_p(modes, space, right.sum(axis=1)) > oracle.FALSE_ALARM
    assert oracle.chi_square_p(modes, space, wrong.sum(axis=1)) < oracle.FALSE_ALARM
    levels = np.interp(draws, edges, np.append(0, right.sum(axis=0).cumsum()))
    assert stats.kstest(levels, "uniform").pvalue > oracle.FALSE_ALARM


@pytest.mark.parametrize(("family", "estimator"), [(SIS, SISEstimator), (SIM, SIMEstimator)])
@pytest.mark.parametrize("gamma", [3.5, 4.3, 4.9])
def test_default_fit_recovers_the_papers_setting(family, estimator, gamma):
    """Gamma is within 4.5 posterior sds: false alarms are 1e-5 a case."""
    [mode] = Hollywood(-0.3, 6).sample(1, random_state=0)
    X = family(mode, gamma, 20).sample(100, random_state=0)
    model = estimator(random_state=0, n_jobs=2).fit(X)
    distance = edit_distance if family is SIS else matching_distance
    assert distance(model.mode_, mode) == 0
    assert abs(model.gamma_ - gamma) < 4.5 * model.gamma_draws_.std() < 0.2
    assert model.diagnostics_.gamma_ess > 1000


@pytest.mark.parametrize("estimator", [SISEstimator, SIMEstimator])
def test_predictions_average_over_the_draws(estimator):
    """Sampling is tested by chi-square at 1e-4. Planted bug: the law at the point estimates."""
    ordered = estimator is SISEstimator
    X = [[(0, 1), (1,)], [(0, 1)], [(1,), (0, 1, 1)]]
    model = estimator(**SMALL, n_draws=150, random_state=0).fit(X)
    space = oracle.sample_space(ordered, 2, 3, 2)
    draws = list(zip(all_modes(model), model.gamma_draws_.ravel(), strict=True))
    rows = {
        m: np.array([oracle.distance(x, m, ordered, "lcs") for x in space])
        for m in set(all_modes(model))
    }
    law = np.mean([np.exp(-g * rows[m] - logsumexp(-g * rows[m])) for m, g in draws], axis=0)
    np.testing.assert_allclose(model.score_samples(space), np.log(law), atol=2e-3)

    sampled = [tuple(x) for x in model.sample(5000, random_state=0)]
    plug_in = oracle.log_probabilities(space, model.mode_, model.gamma_, ordered, "lcs")[0]
    assert oracle.chi_square_p(sampled, space, law) > oracle.FALSE_ALARM
    assert oracle.chi_square_p(sampled, space, np.exp(plug_in)) < oracle.FALSE_ALARM

    def measure(x, y):
        return oracle.distance(x, y, ordered, "lcs")

    gapped = [(None, 1), (None,)]
    expected = np.mean(
        [oracle.gap_probabilities(gapped, m, g, 2, measure, ordered) for m, g in draws], axis=0
    )
    np.testing.assert_allclose(model.predict_proba([gapped]), expected)

    modes = set(all_modes(model))
    totals = {m: sum(rows[m][space.index(x)] ** 2 for x, _ in draws) for m in modes}
    assert totals[tuple(model.mode_)] == min(totals.values())
