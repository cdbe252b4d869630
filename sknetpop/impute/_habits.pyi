from typing import Any

from sknetpop._core.typing import IntArray
from sknetpop.impute._entries import Entries

N_LIKENESSES: int
N_TIMED_LIKENESSES: int

class HabitCounter:
    def __init__(self, entries: Entries, n_vertices: int) -> None: ...
    def count(self, targets: IntArray, candidates: IntArray) -> tuple[Any, Any]: ...
