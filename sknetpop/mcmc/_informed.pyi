from sknetpop._flat import Corpus
from sknetpop._runtime import Stream
from sknetpop.distributions._moves import Insertions
from sknetpop.distributions._space import Space

class InformedInsertions(Insertions):
    def __init__(
        self, space: Space, stream: Stream, data: Corpus, smoothing: float, seen_path_share: float
    ) -> None: ...
