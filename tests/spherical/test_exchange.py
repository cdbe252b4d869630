"""The published scheme, through the estimators."""

from collections import Counter

import numpy as np
import oracle
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from sknetpop import SIMEstimator, SISEstimator
from sknetpop.distances import lcs_distance, matching_distance

ROWS = {(row["name"], row["model"]): row for row in oracle.EXACT["posteriors"]}


def from_row(name, kind, **options):
    row = ROWS[name, kind]
    X = [item["observation"] for item in row["data"] for _ in range(item["copies"])]
    model = (SISEstimator if kind == "sis" else SIMEstimator)(
        vertices=2,
        max_path_length=3,
        max_paths=2,
        prior_mode=row["prior_mode"],
        prior_precision=row["prior_precision"],
        gamma_prior=stats.uniform(0.5, 6.5),
        random_state=0,
        **options,
    )
    return row, model.fit(X)


def errors(row, model):
    """Return the errors of the top mode's probability and of gamma, in Monte Carlo errors."""
    top = row["top_modes"][0]
    counts = Counter(tuple(mode) for chain in model.mode_draws_ for mode in chain)
    share = counts[oracle.key(top["mode"], row["model"] == "sis")] / model.gamma_draws_.size
    found = model.diagnostics_
    return (
        abs(share - top["probability"]) * np.sqrt(found.mode_ess) / 0.5,
        abs(model.gamma_ - row["gamma_mean"]) * np.sqrt(found.gamma_ess) / row["gamma_sd"],
    )


@pytest.mark.parametrize("kind", ["sis", "sim"])
def test_reference_posterior(kind):
    """The limit is 4.5 Monte Carlo errors: false alarms are 1e-5.

    Planted bug: auxiliary data that have not left the mode, the paper's bias at its worst.
    """
    options = {"algorithm": "exchange", "n_draws": 1000, "n_jobs": 2}
    params = {"aux_burn_in": 200, "aux_lag": 60}
    assert max(errors(*from_row("diffuse", kind, **options, exchange_params=params))) < 4.5
    params = {"aux_burn_in": 0, "aux_lag": 1, "thin": 50}
    assert max(errors(*from_row("diffuse", kind, **options, exchange_params=params))) > 4.5


def test_a_stall_is_reported():
    with pytest.warns(ConvergenceWarning, match="mode never moved in 4 of 4 chains"):
        row, model = from_row(
            "stalls_exchange",
            "sis",
            algorithm="exchange",
            n_draws=20,
            n_warmup=20,
            exchange_params={"init": [(0, 1)]},
        )
    assert oracle.key(model.mode_, True) != oracle.key(row["top_modes"][0]["mode"], True)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("kind", "distance"),
    [
        ("sis", {"path_metric": lambda a, b: oracle.path_distance(a, b, "lcs")}),
        ("sim", {"path_metric": lcs_distance}),
        ("sim", {"metric": matching_distance}),
    ],
)
def test_a_callable_gives_the_draws_of_its_built_in_twin(kind, distance):
    options = {"n_chains": 1, "n_draws": 15, "n_warmup": 5, "exchange_params": {"thin": 1}}
    _, built_in = from_row("diffuse", kind, algorithm="exchange", **options)
    _, custom = from_row("diffuse", kind, **distance, **options)
    assert custom.mode_draws_ == built_in.mode_draws_
    np.testing.assert_allclose(custom.gamma_draws_, built_in.gamma_draws_)
    gapped = [[(0, None), (None,)]]
    np.testing.assert_allclose(custom.predict_proba(gapped), built_in.predict_proba(gapped))
    assert np.isfinite(built_in.score_samples([[(0, 1)]])).all()
    with pytest.raises(ValueError, match="not known for a callable"):
        custom.score_samples([[(0, 1)]])


def test_a_callable_that_fails_stops_the_fit():
    with pytest.raises(ValueError, match="path_metric returned -1"):
        SISEstimator(path_metric=lambda a, b: -1).fit([[(0,)], [(1,)]])
