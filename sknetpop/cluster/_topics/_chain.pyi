import numpy as np
from numpy.typing import NDArray

from sknetpop._core.encoding import Encoded
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.cluster._topics._sampler import TopicDraw

LENGTH_ODDS: float
KEEP_PRIOR: tuple[float, float]
INSERT_PRIOR: tuple[float, float]

class RoutineUpdater:
    def __init__(
        self, data: Encoded, frequencies: FloatArray, stream: Stream, meter: Meter
    ) -> None: ...
    def update(
        self, draw: TopicDraw, labels: IntArray, chances: FloatArray
    ) -> tuple[
        list[tuple[int, ...]], FloatArray, FloatArray, IntArray, NDArray[np.bool_], float
    ]: ...

def draw_dirichlet_rows(
    weight: float, means: FloatArray, counts: FloatArray, rows: IntArray, stream: Stream
) -> FloatArray: ...
