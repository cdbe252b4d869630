from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import Coded, FloatArray

class OverlapSearch:
    def __init__(
        self,
        data: Corpus,
        weights: FloatArray,
        power: float,
        ordered: bool,
        path_distance: int,
        min_length: int,
        max_length: int,
        max_paths: int,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
    def run(self, start: Coded, n_kicks: int, max_work: float) -> Coded: ...
