from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Stream
from sknetpop.distributions._api import Insertions, Space

class InformedInsertions(Insertions):
    def __init__(
        self, space: Space, stream: Stream, data: Corpus, smoothing: float, seen_path_share: float
    ) -> None: ...
