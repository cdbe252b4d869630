from sknetpop._runtime import Meter

class Matcher:
    def __init__(self, ordered: bool, meter: Meter) -> None: ...
