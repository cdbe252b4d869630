"""What a file holds of a fitted SISEstimator or SIMEstimator."""

from typing import Any

from sknetpop._core.encoding import VOCABULARY_STATE, Encoded
from sknetpop._core.storage import checks, private, record
from sknetpop._core.weights import count_observations
from sknetpop.distributions._api import STORED_GAMMA, SphericalFamily, stored_gammas
from sknetpop.mcmc._api import ACCEPTANCE_RATES, stored_diagnostics, stored_run
from sknetpop.spherical._collapsed._sampler import CollapsedSampler
from sknetpop.spherical._exchange._sampler import ExchangeSampler
from sknetpop.spherical._shared._draws import SphericalTrace

STORED_FIELDS = {
    "family": private(record(SphericalFamily)),
    **VOCABULARY_STATE,
    "run": private(checks.any_of(stored_run(CollapsedSampler), stored_run(ExchangeSampler))),
    "trace": private(record(SphericalTrace)),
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
        gamma_r_hat=checks.FIGURE,
        gamma_ess=checks.FIGURE,
        gamma_tail_ess=checks.FIGURE,
        mode_r_hat=checks.FIGURE,
        mode_ess=checks.FIGURE,
        mode_agreement=checks.FIGURE,
        log_partition_error=checks.FIGURE,
        mode_probability_error=checks.FIGURE,
        n_distinct_modes=checks.integer(size="modes"),
        acceptance_rates=ACCEPTANCE_RATES,
    ),
}


def check_consistency(model: Any, place: str, sizes: checks.Sizes) -> None:
    """Check that the stored fields agree with each other, and with the class of the model."""
    checks.require(model._family.ordered == model._ordered, place, "have its own kind of distance")
    checks.require(
        count_observations(model._counts) == model.n_observations_, place, "count its observations"
    )
    checks.items(checks.coded)(model._data.to_coded(), f"{place}.data", sizes)
