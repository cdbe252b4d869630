"""Type aliases shared by the whole package."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: What a user may pass for a path and for an observation.
PathLike: TypeAlias = Sequence[Hashable]
ObservationLike: TypeAlias = Sequence[PathLike]
#: A list, tuple, one-dimensional object array or pandas Series of observations.
Observations: TypeAlias = Any

#: What validation turns those into. None marks a gap.
Path: TypeAlias = tuple[Hashable, ...]
Observation: TypeAlias = list[Path]
#: An observation in integer codes. It is hashable, so that equal modes can be counted.
Coded: TypeAlias = tuple[tuple[int, ...], ...]

#: What a ``random_state`` argument may be.
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | np.random.SeedSequence | None
FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.integer[Any]]
