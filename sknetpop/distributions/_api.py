"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.distributions._family import (
    MAX_GAMMA,
    MIN_GAMMA,
    STORED_GAMMA,
    Bounds,
    SphericalFamily,
    stored_gammas,
)
from sknetpop.distributions._moves import Insertions, Moves
from sknetpop.distributions._normaliser import log_partitions
from sknetpop.distributions._orders import Guide, likely_orders
from sknetpop.distributions._partition import Partition
from sknetpop.distributions._predictive import SphericalPredictive
from sknetpop.distributions._sampling import ObservationSampler
from sknetpop.distributions._sizes import SizeLaw
from sknetpop.distributions._space import Space
from sknetpop.distributions._twins import log_copies
from sknetpop.distributions._walker import DistanceToMode, Walker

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
