"""Type aliases shared by the whole package."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

PathLike: TypeAlias = Sequence[Hashable]
ObservationLike: TypeAlias = Sequence[PathLike]
#: A list, tuple, one-dimensional object array or pandas Series of observations.
Observations: TypeAlias = Any

Path: TypeAlias = tuple[Hashable, ...]
Observation: TypeAlias = list[Path]
#: An observation in integer codes. It is hashable, so that equal modes can be counted.
Coded: TypeAlias = tuple[tuple[int, ...], ...]

Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | np.random.SeedSequence | None
FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.integer[Any]]
