from sknetpop._runtime import Meter, Stream

class Ballot:
    def __init__(
        self,
        ordered: bool,
        contiguous: bool,
        min_length: int,
        max_length: int,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
