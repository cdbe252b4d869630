from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter
from sknetpop.distances._geometry import PathDistance

class Population:
    def __init__(
        self, data: Corpus, ordered: bool, path_distance: PathDistance, meter: Meter
    ) -> None: ...
