from collections.abc import Callable

from numpy.typing import ArrayLike

from sknetpop._core.runtime import Meter, Stream
from sknetpop.spherical._api import GammaPrior

class MultigraphChain:
    mode: list[int]
    gamma: float
    gamma_step: float
    max_change: int
    burn_in: int
    lag: int
    n_edges_accepted: int
    n_gammas_accepted: int
    def __init__(
        self,
        data: ArrayLike,
        prior_mode: ArrayLike,
        prior_precision: float,
        prior: GammaPrior,
        energy: Callable[[list[int], list[int]], float] | None,
        phi: Callable[[int], float],
        mode: ArrayLike,
        gamma: float,
        stream: Stream,
        meter: Meter,
    ) -> None: ...
    def advance(self) -> None: ...
    def draw(self, n_draws: int) -> list[list[int]]: ...
