from typing import Any

class WeightTable:
    def __init__(
        self, shape: tuple[int, int], edges: tuple[Any, ...], fixed: tuple[Any, ...]
    ) -> None: ...
    def cells(self) -> tuple[Any, ...]: ...
