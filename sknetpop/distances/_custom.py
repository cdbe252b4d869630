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

PathMetric: TypeAlias = str | Callable[[Path, Path], float]
Metric: TypeAlias = Callable[[Observation, Observation], float]

_MAX_REMEMBERED = 200_000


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
    """A user's distance between observations, or the edit or matching distance built on one
    between paths. The user's function sees labels."""

    ordered: bool
    function: Callable[[Any, Any], float]
    between_paths: bool
    vocabulary: Vocabulary
    _remembered: dict[tuple[Path, Path], float] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_remembered": {}}

    def __call__(self, x: Coded, y: Coded) -> float:
        if not self.ordered:
            # The model is on multisets, so the function must not see the order of storage.
            x, y = tuple(sorted(x)), tuple(sorted(y))
        return self.between(self.vocabulary.decode(x), self.vocabulary.decode(y))

    def between(self, x: Observation, y: Observation) -> float:
        if not self.between_paths:
            return self._checked(x, y)
        alone_x = [self._path_distance(path, ()) for path in x]
        alone_y = [self._path_distance(path, ()) for path in y]
        savings = [
            [
                max(0.0, cost_a + cost_b - self._path_distance(a, b))
                for b, cost_b in zip(y, alone_y, strict=True)
            ]
            for a, cost_a in zip(x, alone_x, strict=True)
        ]
        saved = _monotone_total(savings) if self.ordered else _assignment_total(savings)
        return max(0.0, sum(alone_x) + sum(alone_y) - saved)

    def _path_distance(self, a: Path, b: Path) -> float:
        value = self._remembered.get((a, b))
        if value is None:
            if len(self._remembered) >= _MAX_REMEMBERED:
                self._remembered.clear()
            value = self._remembered[a, b] = self._checked(a, b)
        return value

    def _checked(self, a: Any, b: Any) -> float:
        value = self.function(a, b)
        if not isinstance(value, Real | np.bool_) or not 0 <= float(value) < math.inf:
            raise ValueError(
                f"{'path_metric' if self.between_paths else 'metric'} returned {value!r} for "
                f"{a!r} and {b!r}. A distance must be a finite number of at least 0."
            )
        return float(value)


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
        return CustomDistance(ordered, metric, False, vocabulary)
    if callable(path_metric):
        return CustomDistance(ordered, path_metric, True, vocabulary)
    return Geometry(ordered, PathDistance.from_name(path_metric))


def _monotone_total(savings: list[list[float]]) -> float:
    totals = [0.0] * (len(savings[0]) + 1)
    for row in savings:
        above, totals = totals, [0.0]
        for j, saving in enumerate(row):
            totals.append(max(totals[j], above[j + 1], above[j] + saving))
    return totals[-1]


def _assignment_total(savings: list[list[float]]) -> float:
    table = np.array(savings)
    return float(table[linear_sum_assignment(table, maximize=True)].sum())
