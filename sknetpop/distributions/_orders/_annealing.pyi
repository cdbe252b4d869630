from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded
from sknetpop.distributions._space import SampleSpace

class OrderAnnealer:
    def __init__(
        self, space: SampleSpace, mode: Coded, observation: Coded, stream: Stream
    ) -> None: ...
    def run(self, strength: float) -> tuple[list[int], float]: ...
