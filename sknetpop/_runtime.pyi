from typing import Protocol

import numpy as np

class _Event(Protocol):
    def is_set(self) -> bool: ...

class Cancelled(Exception): ...

class Stream:
    def __init__(self, generator: np.random.Generator) -> None: ...

class Meter:
    spent: float
    def __init__(self, stop: _Event | None = None) -> None: ...
