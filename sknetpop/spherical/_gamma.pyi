from collections.abc import Sequence

from sknetpop._core.typing import FloatArray
from sknetpop.distributions._api import Partition

class GammaPrior:
    is_fixed: bool
    typical: float
    def __init__(
        self,
        log_gammas: Sequence[float] | FloatArray,
        log_densities: Sequence[float] | FloatArray,
        typical: float,
    ) -> None: ...
    def admits(self, gamma: float) -> bool: ...

class Integrator:
    def __init__(self, partition: Partition, prior: GammaPrior, n_observations: float) -> None: ...
