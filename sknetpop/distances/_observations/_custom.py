"""Distances that the user supplies as Python functions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import Coded, Observation, Path
from sknetpop.distances._geometry import Geometry, PathDistance

#: The types of the arguments ``path_metric`` and ``metric`` of a model.
PathMetric: TypeAlias = str | Callable[[Path, Path], float]
Metric: TypeAlias = Callable[[Observation, Observation], float]

# The cache of distances between paths is emptied at this size, which bounds its memory.
_MAX_CACHED = 200_000


@stored(
    "custom_distance",
    {
        "ordered": checks.FLAG,
        "function": checks.FUNCTION,
        "between_paths": checks.FLAG,
        "vocabulary": record(Vocabulary),
    },
)
@dataclass(eq=False)
class CustomDistance:
    """A distance between observations that calls the user's function.

    Attributes
    ----------
    ordered : bool
        Whether the order of an observation's paths matters.
    function : callable
        It takes two observations or two paths, as labels, and returns their distance.
    between_paths : bool
        If true, ``function`` compares paths. The distance between observations is then the edit
        distance built on it if ``ordered``, and otherwise the matching distance.
    vocabulary : Vocabulary
        It turns the codes back into labels.
    """

    ordered: bool
    function: Callable[[Any, Any], float]
    between_paths: bool
    vocabulary: Vocabulary
    _cache: dict[tuple[Path, Path], float] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}}

    def __call__(self, x: Coded, y: Coded) -> float:
        """Return the distance between two coded observations."""
        if not self.ordered:
            # The model is on multisets, so the function must not see the order of storage.
            x = tuple(sorted(x))
            y = tuple(sorted(y))
        return self.between(self.vocabulary.decode(x), self.vocabulary.decode(y))

    def between(self, x: Observation, y: Observation) -> float:
        """Return the distance between two observations of labels."""
        if not self.between_paths:
            return self._call_function(x, y)
        unpaired_x = [self._path_distance(path, ()) for path in x]
        unpaired_y = [self._path_distance(path, ()) for path in y]
        # A pair saves the cost of leaving both its paths unpaired, less their distance.
        savings = [
            [
                max(0.0, cost_a + cost_b - self._path_distance(a, b))
                for b, cost_b in zip(y, unpaired_y, strict=True)
            ]
            for a, cost_a in zip(x, unpaired_x, strict=True)
        ]
        saved = _monotone_total(savings) if self.ordered else _assignment_total(savings)
        return max(0.0, sum(unpaired_x) + sum(unpaired_y) - saved)

    def _path_distance(self, a: Path, b: Path) -> float:
        value = self._cache.get((a, b))
        if value is None:
            if len(self._cache) >= _MAX_CACHED:
                self._cache.clear()
            value = self._call_function(a, b)
            self._cache[a, b] = value
        return value

    def _call_function(self, a: Any, b: Any) -> float:
        """Call the user's function, and check what it returns."""
        value = self.function(a, b)
        if not isinstance(value, Real | np.bool_) or not 0 <= float(value) < math.inf:
            argument = "path_metric" if self.between_paths else "metric"
            raise ValueError(
                f"{argument} returned {value!r} for {a!r} and {b!r}. A distance must be a finite "
                "number of at least 0."
            )
        return float(value)


#: The distance of a spherical model.
Distance: TypeAlias = Geometry | CustomDistance


def make_distance(
    ordered: bool, path_metric: PathMetric, metric: Metric | None, vocabulary: Vocabulary
) -> Distance:
    """Read the ``path_metric`` and ``metric`` arguments of a model."""
    if metric is not None:
        if not callable(metric):
            raise ValueError(
                f"metric must be None or a function of two observations, got {metric!r}. SIS uses "
                "the edit distance and SIM the matching distance."
            )
        if callable(path_metric):
            raise ValueError("Pass a function as metric or as path_metric, but not as both.")
        return CustomDistance(ordered, metric, between_paths=False, vocabulary=vocabulary)
    if callable(path_metric):
        return CustomDistance(ordered, path_metric, between_paths=True, vocabulary=vocabulary)
    return Geometry(ordered, PathDistance.from_name(path_metric))


def _monotone_total(savings: list[list[float]]) -> float:
    """Return the largest total saving of a matching that keeps the order of the paths."""
    totals = [0.0] * (len(savings[0]) + 1)
    for row in savings:
        above = totals
        totals = [0.0]
        for j, saving in enumerate(row):
            totals.append(max(totals[j], above[j + 1], above[j] + saving))
    return totals[-1]


def _assignment_total(savings: list[list[float]]) -> float:
    """Return the largest total saving of any matching."""
    table = np.array(savings)
    return float(table[linear_sum_assignment(table, maximize=True)].sum())
