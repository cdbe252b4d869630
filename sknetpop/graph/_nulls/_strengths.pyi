from typing import Any

from sknetpop._core.runtime import Meter, Stream
from sknetpop.graph._nulls._weighted import WeightTable

class StrengthChain:
    def __init__(
        self,
        table: WeightTable,
        fixed: tuple[Any, ...],
        symmetric: bool,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
    def cells(self) -> tuple[Any, ...]: ...
    def advance(self, n_steps: int) -> None: ...
