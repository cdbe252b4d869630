from sknetpop._core.runtime import Meter, Stream

class TieBreaker:
    def __init__(self, stream: Stream, meter: Meter) -> None: ...
