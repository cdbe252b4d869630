from typing import Any

NAMES: tuple[str, ...]

class Statistic:
    def __init__(self, name: str, shape: tuple[int, int], held: tuple[Any, ...]) -> None: ...
    def __call__(self, cells: tuple[Any, ...]) -> float: ...
