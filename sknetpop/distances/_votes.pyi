from sknetpop._core.runtime import Meter, Stream
from sknetpop.distances._geometry import PathDistance

class EditVotes:
    def __init__(
        self,
        ordered: bool,
        path_distance: PathDistance,
        min_length: int,
        max_length: int,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
