from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter
from sknetpop._core.typing import FloatArray
from sknetpop.distances._geometry import PathDistance

class Screen: ...

def make_screen(
    data: Corpus, weights: FloatArray, ordered: bool, path_distance: PathDistance, meter: Meter
) -> Screen | None: ...
