from collections.abc import Sequence
from typing import Any

from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.graph._nulls._weighted import WeightTable

class CycleChain:
    def __init__(
        self,
        table: WeightTable,
        degrees: Sequence[IntArray],
        odds: Sequence[FloatArray],
        slack: int,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
    def cells(self) -> tuple[Any, ...]: ...
    def advance(self, n_steps: int) -> None: ...
