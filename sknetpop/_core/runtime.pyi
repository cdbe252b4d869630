import numpy as np

from sknetpop._core.parallel import Monitor

class Cancelled(Exception): ...

class Stream:
    def __init__(self, generator: np.random.Generator) -> None: ...

class Meter:
    spent: float
    def __init__(self, stop: Monitor | None = None) -> None: ...
