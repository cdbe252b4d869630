"""What a file holds of a fitted SISEstimator or SIMEstimator."""

from typing import Any

from sknetpop._core.encoding import VOCABULARY_STATE, Encoded
from sknetpop._core.storage import checks, private, record
from sknetpop.distributions._api import STORED_GAMMA, SphericalFamily, stored_gammas
from sknetpop.mcmc._api import ACCEPTANCE_RATES, stored_diagnostics, stored_run
from sknetpop.spherical._collapsed import CollapsedSampler
from sknetpop.spherical._exchange import ExchangeSampler
from sknetpop.spherical._trace import Trace

_FIGURES = (
    *("gamma_r_hat", "gamma_ess", "gamma_tail_ess", "mode_r_hat", "mode_ess", "mode_agreement"),
    *("log_partition_error", "mode_probability_error"),
)
STATE = {
    "family": private(record(SphericalFamily)),
    **VOCABULARY_STATE,
    "run": private(checks.any_of(stored_run(CollapsedSampler), stored_run(ExchangeSampler))),
    "trace": private(record(Trace)),
    "data": private(record(Encoded)),
    "counts": private(checks.floats("stored observations", low=1e-300, high=1e30)),
    "n_gaps": private(checks.integer()),
    "mode_": checks.observation,
    "mode_probability_": checks.number(0, 1),
    "mode_draws_": checks.items(checks.items(checks.observation, "draws"), "chains"),
    "gamma_": STORED_GAMMA,
    "gamma_draws_": stored_gammas("chains", "draws"),
    "max_path_length_": checks.integer(size="max_length"),
    "max_paths_": checks.integer(size="max_paths"),
    "prior_mode_": checks.observation,
    "n_observations_": checks.integer(1),
    "diagnostics_": stored_diagnostics(
        **dict.fromkeys(_FIGURES, checks.FIGURE),
        n_distinct_modes=checks.integer(size="modes"),
        acceptance_rates=ACCEPTANCE_RATES,
    ),
}


def check_whole(model: Any, place: str, sizes: checks.Sizes) -> None:
    checks.require(model._family.ordered == model._ordered, place, "have its own kind of distance")
    checks.require(
        max(round(model._counts.sum()), 1) == model.n_observations_, place, "count its observations"
    )
    checks.items(checks.coded)(model._data.to_coded(), f"{place}.data", sizes)
