"""The Hollywood model, which the paper uses to generate modes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, softmax

from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import Observation, Seed
from sknetpop.distributions._family import Bounds


@dataclass(frozen=True)
class Hollywood:
    """Paths in which a vertex that has been used often is likely to be used again.

    This is the model of Crane and Dempsey, "Edge exchangeable models for interaction networks".
    With ``k`` vertices in use, the next entry is a new one with weight ``theta + k * alpha``, or
    one that has been used ``c`` times with weight ``c - alpha``. Vertices are numbered from 0 in
    order of first use.

    Parameters
    ----------
    alpha : float
        The discount, which must be below 1. If it is negative there are at most ``-theta / alpha``
        vertices, and the closer it is to 0 the more a few of them dominate.
    theta : float
        The concentration. For a negative ``alpha`` it must be ``-alpha`` times the number of
        vertices, and otherwise any number above ``-alpha``.
    n_paths : int, default=10
        The number of paths in an observation.
    length_rate : float, default=3.0
        Path lengths are Poisson with this rate, truncated to the bounds.
    min_path_length : int, default=1
        Minimum path length.
    max_path_length : int, default=10
        Maximum path length.

    Examples
    --------
    >>> from sknetpop.distributions import Hollywood
    >>> [mode] = Hollywood(alpha=-0.3, theta=0.3 * 20).sample(1, random_state=0)
    >>> len(mode), max(map(max, mode)) < 20
    (10, True)
    """

    alpha: float
    theta: float
    n_paths: int = 10
    length_rate: float = 3.0
    min_path_length: int = 1
    max_path_length: int = 10

    def __post_init__(self) -> None:
        if check_real(self.alpha, "alpha") >= 1:
            raise ValueError(f"alpha must be below 1, got {self.alpha}.")
        check_real(self.length_rate, "length_rate", low=0, strict=True)
        Bounds.checked(
            self.min_path_length, self.max_path_length, check_integer(self.n_paths, "n_paths")
        )
        check_real(self.theta, "theta", low=min(0, -self.alpha), strict=True)
        if self.alpha < 0 and not math.isclose(-self.theta / self.alpha, self._max_vertices):
            raise ValueError(
                f"With a negative alpha, theta must be -alpha times a whole number of vertices, "
                f"but -theta / alpha is {-self.theta / self.alpha:g}."
            )

    @property
    def _max_vertices(self) -> float:
        return round(-self.theta / self.alpha) if self.alpha < 0 else math.inf

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> list[Observation]:
        """Draw independent observations.

        Parameters
        ----------
        n_samples : int, default=1
            The number of samples to draw.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        list of observations
            Each has ``n_paths`` paths.
        """
        shape = (check_integer(n_samples, "n_samples"), self.n_paths)
        generator = make_generator(random_state)
        allowed = np.arange(self.min_path_length, self.max_path_length + 1)
        law = softmax(allowed * np.log(self.length_rate) - gammaln(allowed + 1))
        observations: list[Observation] = []
        for lengths in generator.choice(allowed, size=shape, p=law):
            paths = np.split(self._entries(lengths.sum(), generator), np.cumsum(lengths[:-1]))
            observations.append([tuple(path.tolist()) for path in paths])
        return observations

    def _entries(self, size: int, generator: np.random.Generator) -> list[int]:
        """Split a used vertex's weight into ``1 - alpha``, and 1 for each time it was repeated."""
        entries, n_used = [0], 1
        repeats: list[int] = []
        for u, v in generator.random((size - 1, 2)):
            new = self.theta + n_used * self.alpha if n_used < self._max_vertices else 0
            target = u * (len(repeats) + n_used * (1 - self.alpha) + new)
            if target < new:
                entries.append(n_used)
                n_used += 1
                continue
            often = target - new < len(repeats)
            repeats.append(repeats[int(v * len(repeats))] if often else int(v * n_used))
            entries.append(repeats[-1])
        return entries
