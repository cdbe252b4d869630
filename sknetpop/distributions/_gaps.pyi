from collections.abc import Iterable, Sequence
from typing import Any

from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Stream
from sknetpop._core.typing import FloatArray
from sknetpop.distributions._space import Space

class GapFiller:
    vertices: list[int]
    log_mean_weight: float
    def __init__(
        self, space: Space, modes: Corpus, gammas: Sequence[FloatArray], vertices: Iterable[int]
    ) -> None: ...
    def hide_each(self, data: Corpus, twins: Any) -> FloatArray: ...
    def fill(self, data: Corpus, i: int, counts_copies: bool, stream: Stream) -> FloatArray: ...
