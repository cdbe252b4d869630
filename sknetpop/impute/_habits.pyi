from typing import Any

from sknetpop._core.typing import IntArray
from sknetpop.impute._entries import Entries

NO_NEIGHBOUR: int
SATURDAY: int

class HabitCounter:
    def __init__(self, entries: Entries, n_vertices: int) -> None: ...
    def count(self, targets: IntArray, candidates: IntArray) -> tuple[Any, Any]: ...
