from sknetpop._core.runtime import Stream
from sknetpop._core.typing import IntArray

class Pairs:
    def __init__(
        self, cells: IntArray, n_vertices: int, directed: bool, self_loops: bool
    ) -> None: ...

class BlockSampler:
    def __init__(
        self,
        pairs: Pairs,
        n_blocks: int,
        edge_prior: tuple[float, float],
        concentration: float,
        stream: Stream,
    ) -> None: ...
