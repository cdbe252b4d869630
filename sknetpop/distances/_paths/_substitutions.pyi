from collections.abc import Sequence

from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter
from sknetpop._core.typing import FloatArray, IntArray

def fill_levenshtein(
    X: Corpus, Y: Corpus, first_row: int, triangle: bool, out: IntArray, meter: Meter
) -> None: ...
def fill_optimal_matching(
    X: Corpus,
    Y: Corpus,
    first_row: int,
    triangle: bool,
    gains: FloatArray,
    indel: float,
    out: FloatArray,
    meter: Meter,
) -> None: ...
def align_with_substitutions(
    first: Sequence[int], second: Sequence[int], gains: FloatArray | None
) -> list[tuple[int, int]]: ...
