from sknetpop._flat import Corpus
from sknetpop._typing import Coded, FloatArray
from sknetpop.distributions._moves import Moves
from sknetpop.distributions._walker import Ruler, Walker
from sknetpop.mcmc._gamma import GammaPrior

UPDATE_NAMES: tuple[str, ...]

class ExchangeChain:
    mode: Coded
    gamma: float
    entry_move_probability: float
    gamma_step: float
    auxiliary_burn_in: int
    auxiliary_lag: int
    n_proposed: list[int]
    n_accepted: list[int]
    def __init__(
        self,
        moves: Moves,
        walker: Walker,
        ruler: Ruler,
        data: Corpus,
        weights: FloatArray,
        prior_precision: float,
        prior: GammaPrior,
        mode: Coded,
        gamma: float,
    ) -> None: ...
    def advance(self, n_iterations: int) -> None: ...
