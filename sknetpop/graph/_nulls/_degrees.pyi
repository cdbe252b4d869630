from typing import Any

from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import IntArray
from sknetpop.graph._nulls._statistics import Statistic

class DegreeChain:
    def __init__(
        self,
        edges: tuple[Any, ...],
        fixed: tuple[Any, ...],
        row_groups: IntArray,
        column_groups: IntArray,
        symmetric: bool,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
    def cells(self) -> tuple[Any, ...]: ...
    def trace(self, statistic: Statistic, n_draws: int, thin: int) -> list[float]: ...
    def advance(self, n_steps: int) -> None: ...
