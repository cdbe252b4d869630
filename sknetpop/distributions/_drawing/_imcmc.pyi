from collections.abc import Callable

from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distributions._drawing._moves import Moves
from sknetpop.distributions._space import SampleSpace

class DistanceToMode:
    def __init__(self, space: SampleSpace) -> None: ...

class CallableDistanceToMode(DistanceToMode):
    def __init__(self, space: SampleSpace, function: Callable[[Coded, Coded], float]) -> None: ...

class ObservationChain:
    moves: Moves
    entry_move_probability: float
    n_proposed: int
    n_accepted: int
    def __init__(self, moves: Moves, to_mode: DistanceToMode) -> None: ...

def draw_by_mcmc(
    walker: ObservationChain, mode: Coded, start: Coded, gammas: FloatArray, burn_in: int, lag: int
) -> list[Coded]: ...
