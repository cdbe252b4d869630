from sknetpop._core.runtime import Meter
from sknetpop._core.typing import FloatArray, IntArray

COUPLINGS: dict[str, int]

class Coupler:
    def __init__(
        self,
        metric: str,
        path_distances: FloatArray,
        unpaired_x: FloatArray,
        unpaired_y: FloatArray,
        meter: Meter,
    ) -> None: ...
    def distances(self, starts_x: IntArray, starts_y: IntArray, triangle: bool) -> FloatArray: ...
    def pairs(self) -> tuple[float, list[list[int]]]: ...
