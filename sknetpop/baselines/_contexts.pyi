import numpy as np
from numpy.typing import NDArray

from sknetpop._core.flat import Corpus
from sknetpop._core.path_filler import PathFiller
from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray, IntArray

class ContextChain(PathFiller):
    def __init__(
        self,
        windows: IntArray,
        counts: FloatArray,
        n_vertices: int,
        smoothing: float,
        prior_weight: float,
    ) -> None: ...
    def configure(self, order: int, smoothing: float, prior_weight: float) -> None: ...
    def hide(self, data: Corpus, is_hidden: NDArray[np.bool_]) -> FloatArray: ...
    def log_weights(self, data: Corpus) -> FloatArray: ...
    def draw(self, blanks: Corpus, stream: Stream) -> list[Coded]: ...
