from sknetpop._core.runtime import Meter
from sknetpop.distances._api import PathDistance

class SampleSpace:
    ordered: bool
    path_distance: PathDistance
    n_vertices: int
    min_length: int
    max_length: int
    max_paths: int
    meter: Meter
    def __init__(
        self,
        ordered: bool,
        path_distance: PathDistance,
        n_vertices: int,
        min_length: int,
        max_length: int,
        max_paths: int,
        meter: Meter,
    ) -> None: ...
