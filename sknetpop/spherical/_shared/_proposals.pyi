from enum import IntEnum
from typing import cast

from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Stream
from sknetpop.distributions._api import Insertions, Moves, SampleSpace

class ModeMove(IntEnum):
    EDIT_ENTRIES = cast(int, ...)
    EDIT_PATHS = cast(int, ...)
    COPY_PATH = cast(int, ...)
    SPLIT_PATH = cast(int, ...)
    MOVE_ENTRY = cast(int, ...)
    MOVE_PATH = cast(int, ...)
    JUMP = cast(int, ...)

class InformedInsertions(Insertions):
    def __init__(
        self,
        space: SampleSpace,
        stream: Stream,
        data: Corpus,
        smoothing: float,
        seen_path_share: float,
    ) -> None: ...

class ModeProposer:
    def __init__(self, moves: Moves) -> None: ...

TOTAL_SMOOTHING: float
