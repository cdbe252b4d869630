from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Stream
from sknetpop._core.typing import FloatArray
from sknetpop.distributions._api import SampleSpace
from sknetpop.spherical._collapsed._latent_gaps import LatentGaps
from sknetpop.spherical._shared._prior_density import GammaPrior

class ModePosterior:
    allowance: float
    work_on_close_calls: float
    seed_gamma: float
    def __init__(
        self,
        space: SampleSpace,
        stream: Stream,
        data: Corpus,
        weights: FloatArray,
        prior_precision: float,
        prior: GammaPrior,
        gaps: LatentGaps | None = None,
    ) -> None: ...
    def reweight(self, weights: FloatArray) -> None: ...
    def forget_scores(self) -> None: ...
