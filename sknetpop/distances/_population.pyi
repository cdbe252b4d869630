from sknetpop._flat import Corpus
from sknetpop._runtime import Meter

class Population:
    def __init__(self, data: Corpus, ordered: bool, contiguous: bool, meter: Meter) -> None: ...
