from collections.abc import Iterable, Sequence

from scipy import sparse

from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Stream
from sknetpop._core.typing import FloatArray
from sknetpop.distributions._space import SampleSpace

class GapFiller:
    vertices: list[int]
    log_mean_weight: float
    def __init__(
        self,
        space: SampleSpace,
        modes: Corpus,
        gammas: Sequence[FloatArray],
        extra_vertices: Iterable[int],
    ) -> None: ...
    def hide_each(self, data: Corpus, duplicates: sparse.csr_array) -> FloatArray: ...
    def fill(self, data: Corpus, i: int, counts_duplicates: bool, stream: Stream) -> FloatArray: ...
