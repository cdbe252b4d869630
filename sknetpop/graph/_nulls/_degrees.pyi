from typing import Any

from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import IntArray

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
    def advance(self, n_steps: int) -> None: ...
