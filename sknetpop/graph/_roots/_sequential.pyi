from collections.abc import Sequence

from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import FloatArray, IntArray

class SequentialChain:
    parent: list[int]
    order: list[int]
    parameters: list[float]
    def __init__(
        self,
        starts: IntArray,
        neighbours: IntArray,
        parents: IntArray,
        order: IntArray,
        parameters: Sequence[float],
        learns: Sequence[bool],
        deletion: float,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
    def advance(self, n_sweeps: int, root_sums: FloatArray) -> tuple[int, int, int]: ...
