from typing import Any

from sknetpop._core.runtime import Meter, Stream

class UnitChain:
    def __init__(
        self,
        shape: tuple[int, int],
        edges: tuple[Any, ...],
        fixed: tuple[Any, ...],
        symmetric: bool,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
    def cells(self) -> tuple[Any, ...]: ...
    def advance(self, n_steps: int) -> None: ...
