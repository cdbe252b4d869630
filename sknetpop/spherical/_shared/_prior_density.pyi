from collections.abc import Sequence

from sknetpop._core.typing import FloatArray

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
