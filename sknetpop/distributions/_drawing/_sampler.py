"""Choose between exact draws by rejection and approximate draws by MCMC."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distributions._drawing._envelope import draw_exactly
from sknetpop.distributions._drawing._imcmc import ObservationChain, draw_by_mcmc
from sknetpop.distributions._drawing._moves import Insertions, Moves
from sknetpop.distributions._family import SphericalFamily

#: The MCMC steps before the first draw and between draws. Bolt, Lunagómez and Nemeth simulate
#: their data with these values.
BURN_IN = 50_000
LAG = 500
# Where rejection is too slow the law is diffuse, so the chain gets more steps between draws.
_FALLBACK_LAG = 10 * LAG

# Rejection gives up after about ten seconds, plus 0.1 s for each draw that it has made. These
# budgets are in the units of ``Meter``.
_HEAD_START = 1e10
_WORK_PER_DRAW = 1e8


class ObservationSampler:
    """Draws from the distributions of one family, with one random stream.

    Each method makes one draw for each value in ``gammas``.
    """

    def __init__(self, family: SphericalFamily, generator: np.random.Generator) -> None:
        self._family = family
        self._space = family.make_space()
        self._stream = Stream(generator)
        self._has_given_up = False

    def draw(self, mode: Coded, gammas: FloatArray) -> list[Coded]:
        """Draw exactly for as long as that is affordable, and then warn and use MCMC."""
        if self._family.is_custom:
            return self.draw_by_mcmc(mode, gammas)
        # Once rejection has proved too slow, later calls do not wait as long for it.
        head_start = _WORK_PER_DRAW if self._has_given_up else _HEAD_START
        draws = self._draw_by_rejection(mode, gammas, head_start, work_per_draw=_WORK_PER_DRAW)
        if len(draws) == len(gammas):
            return draws

        remaining = gammas[len(draws) :]
        if not self._has_given_up:
            warnings.warn(
                f"Exact draws at gamma={remaining[0]:.3g} are too slow for this mode, so "
                "the draws come from MCMC. They are approximate and correlated. Exact draws get "
                "faster as gamma grows, and sample(algorithm='exact') waits for them.",
                ConvergenceWarning,
                stacklevel=4,
            )
        self._has_given_up = True
        return draws + self.draw_by_mcmc(mode, remaining, lag=_FALLBACK_LAG)

    def draw_each(self, modes: list[Coded], indices: IntArray, gammas: FloatArray) -> list[Coded]:
        """Draw once from each pair ``(modes[indices[t]], gammas[t])``, as ``draw`` does."""
        draws: dict[int, Coded] = {}
        for k in np.unique(indices):
            positions = np.flatnonzero(indices == k)
            # With gamma sorted, equal values share an envelope, and a chain's target moves slowly.
            positions = positions[np.argsort(gammas[positions], kind="stable")]
            draws.update(zip(positions, self.draw(modes[k], gammas[positions]), strict=True))
        return [draws[t] for t in range(len(indices))]

    def draw_within(self, modes: list[Coded], gammas: FloatArray, work: float) -> list[Coded]:
        """Draw exactly from each pair ``(modes[t], gammas[t])``, until ``work`` has been spent."""
        meter = self._space.meter
        deadline = meter.spent + work
        draws = []
        for t, mode in enumerate(modes):
            draws += self._draw_by_rejection(mode, gammas[t : t + 1], deadline - meter.spent)
        return draws

    def draw_exactly(self, mode: Coded, gammas: FloatArray) -> list[Coded]:
        """Draw by rejection, however long that takes."""
        self._family.require_built_in("Exact sampling")
        return self._draw_by_rejection(mode, gammas, head_start=np.inf)

    def draw_by_mcmc(
        self, mode: Coded, gammas: FloatArray, burn_in: int = BURN_IN, lag: int = LAG
    ) -> list[Coded]:
        """Draw from one Markov chain, which starts at the mode."""
        moves = Moves(Insertions(self._space, self._stream))
        walker = ObservationChain(moves, self._family.make_distance_to_mode(self._space))
        return draw_by_mcmc(walker, mode, start=mode, gammas=gammas, burn_in=burn_in, lag=lag)

    def _draw_by_rejection(
        self, mode: Coded, gammas: FloatArray, head_start: float, work_per_draw: float = 0
    ) -> list[Coded]:
        return draw_exactly(self._space, self._stream, mode, gammas, head_start, work_per_draw)
