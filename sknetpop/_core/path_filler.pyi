from sknetpop._core.flat import Corpus
from sknetpop._core.typing import FloatArray

class PathFiller:
    def fill(self, data: Corpus, i: int, every_entry: bool, offset: float) -> FloatArray: ...
