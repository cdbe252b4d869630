from sknetpop._core.runtime import Stream
from sknetpop.distributions._space import Space

class Envelope:
    def __init__(self, space: Space, stream: Stream) -> None: ...
