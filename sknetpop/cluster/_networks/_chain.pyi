from typing import Any

from sknetpop._core.runtime import Meter
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.cluster._networks._blocks import BlockSampler
from sknetpop.cluster._networks._sampler import NetworkSettings, NetworkState

def common_edges(first: IntArray, second: IntArray) -> IntArray: ...

class NetworkChain:
    def __init__(
        self,
        graphs: IntArray,
        block_sampler: BlockSampler,
        settings: NetworkSettings,
        state: NetworkState,
        meter: Meter,
    ) -> None: ...
    def state_fields(self) -> dict[str, Any]: ...
    def packed_representatives(self) -> IntArray: ...
    def advance(
        self, n_sweeps: int, n_collapsed: int, move_labels: bool = ...
    ) -> dict[str, Any]: ...
    def evidence(self) -> FloatArray: ...
