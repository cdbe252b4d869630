"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.distributions._drawing._imcmc import DistanceToMode, Walker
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
from sknetpop.distributions._gaps._duplicate_paths import log_copies
from sknetpop.distributions._gaps._predictive import SphericalPredictive
from sknetpop.distributions._normaliser._curve import Partition
from sknetpop.distributions._normaliser._log_partition import log_partitions
from sknetpop.distributions._orders._importance import Guide, likely_orders
from sknetpop.distributions._size_law import SizeLaw
from sknetpop.distributions._space import Space

__all__ = [
    "MAX_GAMMA",
    "MIN_GAMMA",
    "STORED_GAMMA",
    "Bounds",
    "DistanceToMode",
    "Guide",
    "Insertions",
    "Moves",
    "ObservationSampler",
    "Partition",
    "SizeLaw",
    "Space",
    "SphericalFamily",
    "SphericalPredictive",
    "Walker",
    "likely_orders",
    "log_copies",
    "log_partitions",
    "stored_gammas",
]
