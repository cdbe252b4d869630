from sknetpop._core.runtime import Stream
from sknetpop.distributions._space import SampleSpace

class Insertions:
    def __init__(self, space: SampleSpace, stream: Stream) -> None: ...
    def set_mean_length(self, mean: float) -> int: ...

class Moves:
    max_entry_edits: int
    max_path_edits: int
    def __init__(self, insertions: Insertions) -> None: ...
