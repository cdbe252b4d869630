from enum import IntEnum
from typing import cast

from sknetpop._core.flat import Corpus
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distributions._api import DistanceToMode, Moves, ObservationChain
from sknetpop.spherical._shared._prior_density import GammaPrior

class ExchangeUpdate(IntEnum):
    EDIT_ENTRIES = cast(int, ...)
    EDIT_PATHS = cast(int, ...)
    GAMMA = cast(int, ...)

class ExchangeChain:
    mode: Coded
    gamma: float
    gap_labels: list[int]
    entry_move_probability: float
    gamma_step: float
    auxiliary_burn_in: int
    auxiliary_lag: int
    n_proposed: list[int]
    n_accepted: list[int]
    def __init__(
        self,
        moves: Moves,
        walker: ObservationChain,
        to_mode: DistanceToMode,
        data: Corpus,
        weights: FloatArray,
        prior_precision: float,
        prior: GammaPrior,
        mode: Coded,
        gamma: float,
    ) -> None: ...
    def advance(self, n_iterations: int) -> None: ...
    def set_gaps(self, rows: list[int], places: list[int]) -> None: ...
