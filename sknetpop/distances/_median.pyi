from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import Coded, FloatArray

class MedianSearch:
    def __init__(
        self,
        data: Corpus,
        weights: FloatArray,
        power: float,
        geometry: tuple[bool, int],
        bounds: tuple[int, int, int],
        stream: Stream,
        meter: Meter,
    ) -> None: ...
    def run(self, start: Coded, n_kicks: int, max_work: float = ...) -> tuple[Coded, float]: ...
