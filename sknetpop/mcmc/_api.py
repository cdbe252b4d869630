"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.mcmc._convergence import (
    MIN_DRAWS,
    add_problem,
    effective_sample_size,
    judge,
    mixing_problems,
    r_hat,
)
from sknetpop.mcmc._estimator import RUN_DOC, ChainEstimator, warn_of
from sknetpop.mcmc._predictive_check import (
    LEVEL,
    N_SAMPLES,
    PredictiveCheck,
    check_model,
    compare_with_draws,
    predictive_check,
)
from sknetpop.mcmc._runner import Chain, check_verbose, new_chains, run_chains
from sknetpop.mcmc._stacking import acceptance_rates, of_each_block, pool, stack, stack_modes

__all__ = [
    "LEVEL",
    "MIN_DRAWS",
    "N_SAMPLES",
    "RUN_DOC",
    "Chain",
    "ChainEstimator",
    "PredictiveCheck",
    "acceptance_rates",
    "add_problem",
    "check_model",
    "check_verbose",
    "compare_with_draws",
    "effective_sample_size",
    "judge",
    "mixing_problems",
    "new_chains",
    "of_each_block",
    "pool",
    "predictive_check",
    "r_hat",
    "run_chains",
    "stack",
    "stack_modes",
    "warn_of",
]
