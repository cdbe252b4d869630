from sknetpop._core.runtime import Meter
from sknetpop.distances._geometry import PathDistance

class PathBank:
    def __init__(self, path_distance: PathDistance, meter: Meter) -> None: ...
