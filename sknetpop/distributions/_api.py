"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.distributions._drawing._imcmc import DistanceToMode, ObservationChain
from sknetpop.distributions._drawing._moves import Insertions, Moves
from sknetpop.distributions._drawing._sampler import ObservationSampler
from sknetpop.distributions._family import (
    MAX_GAMMA,
    MIN_GAMMA,
    STORED_GAMMA,
    Bounds,
    SphericalFamily,
    stored_gammas,
)
from sknetpop.distributions._gaps._duplicate_paths import log_duplicate_factor
from sknetpop.distributions._gaps._predictive import SphericalPredictive
from sknetpop.distributions._normaliser._curve import CurveRefiner
from sknetpop.distributions._normaliser._log_partition import log_partitions
from sknetpop.distributions._orders._importance import OrderGuide, likely_orders
from sknetpop.distributions._size_law import SizeLaw
from sknetpop.distributions._space import SampleSpace

__all__ = [
    "MAX_GAMMA",
    "MIN_GAMMA",
    "STORED_GAMMA",
    "Bounds",
    "CurveRefiner",
    "DistanceToMode",
    "Insertions",
    "Moves",
    "ObservationChain",
    "ObservationSampler",
    "OrderGuide",
    "SampleSpace",
    "SizeLaw",
    "SphericalFamily",
    "SphericalPredictive",
    "likely_orders",
    "log_duplicate_factor",
    "log_partitions",
    "stored_gammas",
]
