from sknetpop._core.runtime import Stream
from sknetpop._core.typing import FloatArray, IntArray

def draw_rows(
    weight: float, means: FloatArray, counts: FloatArray, rows: IntArray, stream: Stream
) -> FloatArray: ...
