from typing import Any

from sknetpop._core.flat import Corpus
from sknetpop._core.path_filler import PathFiller
from sknetpop._core.runtime import Meter
from sknetpop._core.typing import FloatArray

class TopicScorer(PathFiller):
    def __init__(
        self, draw: Any, frequencies: FloatArray, shared_weight: float, meter: Meter
    ) -> None: ...
    def score(self, data: Corpus, i: int) -> float: ...
    def proportions(self, data: Corpus, i: int) -> FloatArray: ...
