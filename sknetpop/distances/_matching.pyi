from sknetpop._core.runtime import Meter

class Matcher:
    def __init__(self, ordered: bool, meter: Meter) -> None: ...
