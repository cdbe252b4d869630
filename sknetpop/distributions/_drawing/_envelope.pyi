from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distributions._space import SampleSpace

class Envelope:
    def __init__(self, space: SampleSpace, stream: Stream) -> None: ...

def draw_exactly(
    space: SampleSpace,
    stream: Stream,
    mode: Coded,
    gammas: FloatArray,
    head_start: float,
    work_per_draw: float,
) -> list[Coded]: ...
