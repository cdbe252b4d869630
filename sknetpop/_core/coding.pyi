from collections.abc import Hashable, Sequence
from typing import Any

from sknetpop._core.typing import IntArray

def are_plain(paths: Sequence[Any], shortest: int, longest: int) -> bool: ...
def code_paths(
    paths: list[Any], codes: dict[Hashable, int], unknown: int | None
) -> tuple[IntArray, IntArray]: ...
