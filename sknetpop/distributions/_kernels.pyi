from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distributions._space import Space
from sknetpop.distributions._walker import Walker

class LogPartition:
    method: str
    def __init__(
        self, space: Space, stream: Stream, mode: Coded, max_work: float, method: str = "auto"
    ) -> None: ...
    def refine(self, gamma: float, tol: float) -> None: ...
    def value(self, gamma: float) -> float: ...
    def error(self, gamma: float) -> float: ...

def draw_exactly(
    space: Space,
    stream: Stream,
    mode: Coded,
    gammas: FloatArray,
    head_start: float,
    work_per_draw: float,
) -> list[Coded]: ...
def draw_by_mcmc(
    walker: Walker, mode: Coded, start: Coded, gammas: FloatArray, burn_in: int, lag: int
) -> list[Coded]: ...
