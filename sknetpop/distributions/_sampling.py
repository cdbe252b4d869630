"""Draws of observations: exact ones by rejection, or approximate ones by the paper's iMCMC."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distributions._family import SphericalFamily
from sknetpop.distributions._kernels import draw_by_mcmc, draw_exactly
from sknetpop.distributions._moves import Insertions, Moves
from sknetpop.distributions._space import Space
from sknetpop.distributions._walker import Walker

#: The schedule with which the paper simulates its data.
BURN_IN, LAG = 50_000, 500

# In the meter's units: rejection gives up after about ten seconds plus 0.1 s for each draw made.
_HEAD_START, _WORK_PER_DRAW = 1e10, 1e8


class ObservationSampler:
    """Draws from the members of one family, with one random stream."""

    def __init__(self, family: SphericalFamily, generator: np.random.Generator) -> None:
        self._family = family
        self._space: Space = family.make_space()
        self._stream = Stream(generator)
        self._has_given_up = False

    def draw(self, mode: Coded, gammas: FloatArray) -> list[Coded]:
        """Draw once at each gamma: exactly if that is affordable, and else with a warning."""
        if self._family.is_custom:
            return self.draw_by_mcmc(mode, gammas)
        head_start = _WORK_PER_DRAW if self._has_given_up else _HEAD_START
        draws = draw_exactly(self._space, self._stream, mode, gammas, head_start, _WORK_PER_DRAW)
        if len(draws) == len(gammas):
            return draws
        if not self._has_given_up:
            warnings.warn(
                f"Exact draws at gamma={gammas[len(draws)]:.3g} are too slow for this mode, so "
                "the draws come from MCMC. They are approximate and correlated. Exact draws get "
                "faster as gamma grows, and sample(algorithm='exact') waits for them.",
                ConvergenceWarning,
                stacklevel=4,
            )
        self._has_given_up = True
        return draws + self.draw_by_mcmc(mode, gammas[len(draws) :], lag=10 * LAG)

    def draw_each(self, modes: list[Coded], indices: IntArray, gammas: FloatArray) -> list[Coded]:
        """Draw once from each pair ``(modes[indices[t]], gammas[t])``."""
        draws: dict[int, Coded] = {}
        for k in np.unique(indices):
            places = np.flatnonzero(indices == k)
            places = places[np.argsort(gammas[places], kind="stable")]
            draws.update(zip(places, self.draw(modes[k], gammas[places]), strict=True))
        return [draws[t] for t in range(len(indices))]

    def draw_within(self, modes: list[Coded], gammas: FloatArray, work: float) -> list[Coded]:
        """Draw exactly from one pair after another, until about ``work`` has been spent."""
        meter, draws = self._space.meter, []
        deadline = meter.spent + work
        for t, mode in enumerate(modes):
            left = deadline - meter.spent
            draws += draw_exactly(self._space, self._stream, mode, gammas[t : t + 1], left, 0)
        return draws

    def draw_exactly(self, mode: Coded, gammas: FloatArray) -> list[Coded]:
        self._family.require_built_in("Exact sampling")
        return draw_exactly(self._space, self._stream, mode, gammas, np.inf, 0)

    def draw_by_mcmc(
        self,
        mode: Coded,
        gammas: FloatArray,
        burn_in: int = BURN_IN,
        lag: int = LAG,
        start: Coded | None = None,
    ) -> list[Coded]:
        moves = Moves(Insertions(self._space, self._stream))
        walker = Walker(moves, self._family.make_distance_to_mode(self._space))
        return draw_by_mcmc(walker, mode, start or mode, gammas, burn_in, lag)
