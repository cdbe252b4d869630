from typing import Any

import numpy as np

from sknetpop._core.typing import Coded, FloatArray

class ObservationScorer:
    def __init__(
        self, laws: list[dict[str, Any]], ordered: bool, sums_over_orders: bool = False
    ) -> None: ...
    def log_probability(self, coded: Coded, generator: np.random.Generator) -> float: ...
    def proba(self, coded: Coded, hide: bool, generator: np.random.Generator) -> FloatArray: ...
