from sknetpop._flat import Corpus
from sknetpop._runtime import Stream
from sknetpop._typing import FloatArray
from sknetpop.distributions._space import Space
from sknetpop.mcmc._gamma import GammaPrior

class Posterior:
    allowance: float
    work_on_close_calls: float
    def __init__(
        self,
        space: Space,
        stream: Stream,
        data: Corpus,
        weights: FloatArray,
        prior_precision: float,
        prior: GammaPrior,
    ) -> None: ...
    def reweight(self, weights: FloatArray) -> None: ...
