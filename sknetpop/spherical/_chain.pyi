from collections.abc import Sequence

from sknetpop._core.typing import Coded
from sknetpop.spherical._posterior import Posterior
from sknetpop.spherical._proposals import ModeProposer

class ModeChain:
    mode: Coded
    slack: float
    n_proposed: list[int]
    n_accepted: list[int]
    def __init__(
        self, posterior: Posterior, proposer: ModeProposer, mode: Coded, optima: Sequence[Coded]
    ) -> None: ...
    def suggest_slack(self) -> float: ...
    def set_move_weights(self, weights: Sequence[float]) -> None: ...
    def advance(self, n_iterations: int, n_steps: int, allowance: float, record: bool) -> None: ...
    def draw_gammas(
        self, allowance: float
    ) -> tuple[list[Coded], list[int], list[float], list[float], list[float]]: ...
    def contenders(self) -> list[tuple[Coded, float, float, Coded]]: ...
