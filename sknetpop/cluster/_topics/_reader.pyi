from typing import Any

from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter
from sknetpop._core.typing import FloatArray

class TopicReader:
    def __init__(
        self, draw: Any, frequencies: FloatArray, shared_weight: float, meter: Meter
    ) -> None: ...
    def summarise(self, data: Corpus, i: int) -> tuple[float, FloatArray]: ...
    def fill(self, data: Corpus, i: int, every_entry: bool, offset: float) -> FloatArray: ...
