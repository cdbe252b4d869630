from sknetpop._runtime import Meter

class PathBank:
    def __init__(self, contiguous: bool, meter: Meter) -> None: ...
