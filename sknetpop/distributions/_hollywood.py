"""The Hollywood model, which generates paths with a few popular vertices and many rare ones.

It is that of Crane and Dempsey, "Edge exchangeable models for interaction networks".
"""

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

    With ``k`` vertices in use, the next entry is a new one with weight ``theta + k * alpha``, or
    one that has been used ``c`` times with weight ``c - alpha``. Vertices are numbered from 0 in
    order of first use. The model is a convenient source of modes for simulations.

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

    See Also
    --------
    SIS : Draw noisy copies of a sequence of paths.
    SIM : Draw noisy copies of a multiset of paths.

    References
    ----------
    Crane and Dempsey (2018), "Edge exchangeable models for interaction networks".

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
        n_paths = check_integer(self.n_paths, "n_paths")
        Bounds.checked(self.min_path_length, self.max_path_length, max_paths=n_paths)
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

        See Also
        --------
        SIS.sample : Draw noisy copies of one of these observations.
        """
        n_samples = check_integer(n_samples, "n_samples")
        generator = make_generator(random_state)
        allowed = np.arange(self.min_path_length, self.max_path_length + 1)
        truncated_poisson = softmax(allowed * np.log(self.length_rate) - gammaln(allowed + 1))
        all_lengths = generator.choice(allowed, size=(n_samples, self.n_paths), p=truncated_poisson)
        observations: list[Observation] = []
        for lengths in all_lengths:
            entries = self._draw_entries(lengths.sum(), generator)
            paths = np.split(entries, np.cumsum(lengths[:-1]))
            observations.append([tuple(path.tolist()) for path in paths])
        return observations

    def _draw_entries(self, n_entries: int, generator: np.random.Generator) -> list[int]:
        """Draw the entries of one observation, each in constant time.

        The weight ``c - alpha`` of a used vertex is split into ``1 - alpha`` for its first use,
        and 1 for each repeat. So an entry is a new vertex, a copy of a uniformly chosen repeat, or
        a uniformly chosen used vertex.
        """
        entries = [0]
        n_used = 1
        repeats: list[int] = []
        for kind_draw, index_draw in generator.random((n_entries - 1, 2)):
            new_weight = self.theta + n_used * self.alpha if n_used < self._max_vertices else 0
            target = kind_draw * (len(repeats) + n_used * (1 - self.alpha) + new_weight)
            if target < new_weight:
                vertex = n_used
                n_used += 1
            elif target - new_weight < len(repeats):
                vertex = repeats[int(index_draw * len(repeats))]
                repeats.append(vertex)
            else:
                vertex = int(index_draw * n_used)
                repeats.append(vertex)
            entries.append(vertex)
        return entries
