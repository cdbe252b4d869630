from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter
from sknetpop._core.typing import Coded, FloatArray

def observation_distance(x: Coded, y: Coded, ordered: bool, path_distance: int) -> int: ...
def optimal_pairs(
    x: Coded, y: Coded, ordered: bool, path_distance: int
) -> dict[tuple[int, int], list[tuple[int, int]]]: ...
def fill_distances(
    X: Corpus,
    Y: Corpus,
    first_row: int,
    triangle: bool,
    ordered: bool,
    path_distance: int,
    out: FloatArray,
    meter: Meter,
) -> None: ...
def add_transpose(matrix: FloatArray) -> None: ...
