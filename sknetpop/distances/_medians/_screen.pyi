from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter
from sknetpop._core.typing import FloatArray

class Screen: ...

def make_screen(
    data: Corpus, weights: FloatArray, ordered: bool, path_distance: int, meter: Meter
) -> Screen | None: ...
