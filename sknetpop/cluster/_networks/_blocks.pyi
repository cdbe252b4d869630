from sknetpop._core.runtime import Stream
from sknetpop._core.typing import IntArray

WORD_BITS: int

class VertexPairs:
    def __init__(
        self, places: IntArray, n_vertices: int, directed: bool, self_loops: bool
    ) -> None: ...

class BlockSampler:
    def __init__(
        self,
        pairs: VertexPairs,
        n_blocks: int,
        edge_prior: tuple[float, float],
        concentration: float,
        stream: Stream,
    ) -> None: ...
