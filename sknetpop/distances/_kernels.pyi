from sknetpop._flat import Corpus
from sknetpop._runtime import Meter
from sknetpop._typing import Coded, FloatArray, IntArray

def observation_distance(x: Coded, y: Coded, ordered: bool, contiguous: bool) -> int: ...
def optimal_pairs(
    x: Coded, y: Coded, ordered: bool, contiguous: bool
) -> dict[int, tuple[int, list[tuple[int, int]]]]: ...
def fill_distances(
    X: Corpus,
    Y: Corpus,
    first_row: int,
    triangle: bool,
    ordered: bool,
    contiguous: bool,
    out: FloatArray,
    meter: Meter,
) -> None: ...
def fill_path_distances(
    X: Corpus, Y: Corpus, first_row: int, contiguous: bool, out: IntArray, meter: Meter
) -> None: ...
