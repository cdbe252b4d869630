from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import FloatArray, IntArray

class ForestChain:
    parents: IntArray
    root_weight: float
    def __init__(
        self,
        starts: IntArray,
        neighbours: IntArray,
        parents: IntArray,
        slope: float,
        offset: float,
        root_weight: float,
        learns_root_weight: bool,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
    def trees(self) -> IntArray: ...
    def arrival_times(self) -> FloatArray: ...
    def advance(
        self, n_sweeps: int, collapsed: bool, root_sums: FloatArray
    ) -> tuple[int, int, int]: ...
