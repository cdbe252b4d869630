"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.spherical._caveats import gamma_caveats
from sknetpop.spherical._collapsed._chain import ModeChain
from sknetpop.spherical._collapsed._kernels import (
    ITERATION_ALLOWANCE,
    SEARCH_ALLOWANCE,
    ChainKernels,
)
from sknetpop.spherical._collapsed._latent_gaps import LatentGaps
from sknetpop.spherical._collapsed._sampler import WARMUP_PER_SEARCH
from sknetpop.spherical._collapsed._tuning import CollapsedState, best_seed_gamma
from sknetpop.spherical._convergence import gamma_shift_problems
from sknetpop.spherical._estimator import simulate_distances
from sknetpop.spherical._shared._draws import block_fields
from sknetpop.spherical._shared._gaps import STORED_GAPS, GapState
from sknetpop.spherical._shared._prior import prior_table, tabulate_prior
from sknetpop.spherical._shared._prior_density import GammaPrior
from sknetpop.spherical._shared._problem import SphericalProblem
from sknetpop.spherical._shared._settings import breaks_declared_bounds, read_problem, space_for

__all__ = [
    "ITERATION_ALLOWANCE",
    "SEARCH_ALLOWANCE",
    "STORED_GAPS",
    "WARMUP_PER_SEARCH",
    "ChainKernels",
    "CollapsedState",
    "GammaPrior",
    "GapState",
    "LatentGaps",
    "ModeChain",
    "SphericalProblem",
    "best_seed_gamma",
    "block_fields",
    "breaks_declared_bounds",
    "gamma_caveats",
    "gamma_shift_problems",
    "prior_table",
    "read_problem",
    "simulate_distances",
    "space_for",
    "tabulate_prior",
]
