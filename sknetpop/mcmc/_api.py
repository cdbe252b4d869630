"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.mcmc._convergence import (
    MIN_DRAWS,
    effective_sample_size,
    judge,
    mixing_problems,
    r_hat,
)
from sknetpop.mcmc._estimator import RUN_DOC, ChainEstimator, warn_of
from sknetpop.mcmc._predictive_check import LEVEL, N_SAMPLES, PredictiveCheck, compare_with_draws
from sknetpop.mcmc._runner import Chain, check_verbose, new_chains, run_chains

__all__ = [
    "LEVEL",
    "MIN_DRAWS",
    "N_SAMPLES",
    "RUN_DOC",
    "Chain",
    "ChainEstimator",
    "PredictiveCheck",
    "check_verbose",
    "compare_with_draws",
    "effective_sample_size",
    "judge",
    "mixing_problems",
    "new_chains",
    "r_hat",
    "run_chains",
    "warn_of",
]
