from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distances._geometry import PathDistance

def observation_distance(x: Coded, y: Coded, ordered: bool, path_distance: PathDistance) -> int: ...
def optimal_pairs(
    x: Coded, y: Coded, ordered: bool, path_distance: PathDistance
) -> dict[int, tuple[int, list[tuple[int, int]]]]: ...
def fill_distances(
    X: Corpus,
    Y: Corpus,
    first_row: int,
    triangle: bool,
    ordered: bool,
    path_distance: PathDistance,
    out: FloatArray,
    meter: Meter,
) -> None: ...
def fill_path_distances(
    X: Corpus,
    Y: Corpus,
    first_row: int,
    triangle: bool,
    path_distance: PathDistance,
    out: IntArray,
    meter: Meter,
) -> None: ...
def mirror(matrix: FloatArray) -> None: ...
