from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter
from sknetpop._core.typing import IntArray

PATH_DISTANCE_CODES: dict[str, int]

def fill_overlap_distances(
    X: Corpus,
    Y: Corpus,
    first_row: int,
    triangle: bool,
    path_distance: int,
    out: IntArray,
    meter: Meter,
) -> None: ...
