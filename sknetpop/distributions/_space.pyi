from sknetpop._runtime import Meter

class Space:
    ordered: bool
    contiguous: bool
    n_vertices: int
    min_length: int
    max_length: int
    max_paths: int
    meter: Meter
    def __init__(
        self,
        ordered: bool,
        contiguous: bool,
        n_vertices: int,
        min_length: int,
        max_length: int,
        max_paths: int,
        meter: Meter,
    ) -> None: ...
