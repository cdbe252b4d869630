from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sknetpop._core.encoding import Encoded
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import FloatArray, IntArray

MAX_LENGTH: int
LENGTH_ODDS: float
KEEP_PRIOR: tuple[float, float]
INSERT_PRIOR: tuple[float, float]

class TopicSweeper:
    def __init__(
        self, data: Encoded, frequencies: FloatArray, stream: Stream, meter: Meter
    ) -> None: ...
    def sweep(
        self,
        prototypes: Sequence[tuple[int, ...]],
        keeps: FloatArray,
        inserts: FloatArray,
        alphas: FloatArray,
        labels: IntArray,
        chances: FloatArray,
    ) -> tuple[
        list[tuple[int, ...]], FloatArray, FloatArray, IntArray, NDArray[np.bool_], float
    ]: ...
