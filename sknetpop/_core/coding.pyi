from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

GAP: int

def are_plain(paths: Sequence[Any], shortest: int, longest: int) -> bool: ...
def code_paths(
    paths: list[Any], codes: dict[Hashable, int], unknown: int | None
) -> tuple[NDArray[np.int32], NDArray[np.int64]]: ...
