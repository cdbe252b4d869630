from typing import Any

from sknetpop._core.runtime import Meter
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.cluster._networks._blocks import BlockSampler

def common_edges(first: IntArray, second: IntArray) -> IntArray: ...

class NetworkChain:
    def __init__(
        self,
        graphs: IntArray,
        blocks: BlockSampler,
        shared: bool,
        error_priors: tuple[tuple[float, float], ...],
        sparse_prior: tuple[float, float] | None,
        meter: Meter,
        labels: IntArray,
        rates: FloatArray,
        block_labels: IntArray,
        densities: FloatArray,
        concentration: float,
    ) -> None: ...
    def parameters(self) -> tuple[FloatArray, IntArray, FloatArray, float]: ...
    def packed_representatives(self) -> IntArray: ...
    def advance(
        self, n_sweeps: int, n_collapsed: int, move_labels: bool = ...
    ) -> tuple[Any, ...]: ...
    def evidence(self) -> FloatArray: ...
