"""The posterior that the samplers draw from: the observations, their weights and the priors.

In the spherical models of Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction
Networks via Distance Metrics", an observation S has the probability

    p(S | mode, gamma) = exp(-gamma * d(S, mode)) / Z(mode, gamma).

The prior of the mode is the same law around ``prior_mode``, with ``prior_precision`` for gamma.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.storage import checks, sizes_of
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop._core.weights import count_observations
from sknetpop.distributions._api import SphericalFamily
from sknetpop.spherical._shared._gaps import GapState, has_gap, with_labels
from sknetpop.spherical._shared._prior_density import GammaPrior

# An observation with gaps and a weight above 1 is split into copies, because each copy has labels
# of its own in its gaps. To bound the cost, at most this many copies share the weight.
_MAX_COPIES = 100


@dataclass(frozen=True, eq=False)
class SphericalProblem:
    """The observations with their weights, and the priors."""

    family: SphericalFamily
    #: The observations, with provisional labels in any gaps.
    observations: list[Coded]
    weights: FloatArray
    #: The observation with the least sum of squared distances to the others.
    frechet_mean: Coded
    prior_mode: Coded
    prior_precision: float
    gamma_prior: GammaPrior
    #: The same observations with their gaps, or None if there are no gaps.
    recorded: list[Coded] | None = None

    @property
    def n_gaps(self) -> int:
        if self.recorded is None:
            return 0
        return sum(path.count(GAP) for observation in self.recorded for path in observation)

    @property
    def n_observations(self) -> int:
        return count_observations(self.weights)

    def take(self, rows: IntArray) -> "SphericalProblem":
        """Return the problem of some of the observations."""
        recorded = None
        if self.recorded is not None and any(has_gap(self.recorded[row]) for row in rows):
            recorded = [self.recorded[row] for row in rows]
        observations = [self.observations[row] for row in rows]
        return replace(
            self, observations=observations, weights=self.weights[rows], recorded=recorded
        )

    def merged(self) -> "SphericalProblem":
        """List each complete observation once, and each copy of one with gaps on its own."""
        row_of_complete: dict[Coded, int] = {}
        observations: list[Coded] = []
        recorded: list[Coded] = []
        weights: list[float] = []
        rows = zip(self.observations, self.recorded or self.observations, self.weights, strict=True)
        for filled, given, weight in rows:
            if not self.family.ordered:
                # Sort the paths, so that equal multisets compare equal. Both forms move together.
                given, filled = zip(*sorted(zip(given, filled, strict=True)), strict=True)
            if given in row_of_complete:
                weights[row_of_complete[given]] += weight
                continue
            if self.recorded is not None and has_gap(given):
                n_copies = min(ceil(weight), _MAX_COPIES)
            else:
                n_copies = 1
                row_of_complete[given] = len(weights)
            observations += [filled] * n_copies
            recorded += [given] * n_copies
            weights += [weight / n_copies] * n_copies
        return replace(
            self,
            observations=observations,
            weights=np.array(weights, dtype=float),
            recorded=None if self.recorded is None else recorded,
        )

    def as_recorded(self) -> Encoded:
        """Return the observations with their gaps left open."""
        return Encoded.from_coded(self.recorded or self.observations)

    def as_filled(self, gaps: GapState | None) -> Encoded:
        """Return the observations with a chain's labels in their gaps, or else provisional ones."""
        if self.recorded is None or gaps is None:
            return Encoded.from_coded(self.observations)
        return with_labels(self.recorded, gaps.labels)

    def make_corpus(self) -> Corpus:
        """Return the observations followed by the prior's mode, as the chains take them."""
        return Corpus(Encoded.from_coded([*self.observations, self.prior_mode]))

    def draw_observation(self, generator: np.random.Generator) -> Coded:
        """Draw one of the observations, in proportion to its weight."""
        index = generator.choice(len(self.weights), p=self.weights / self.weights.sum())
        return self.observations[index]

    def sizes(self, n_modes: int) -> checks.Sizes:
        """Return the sizes against which a stored state with so many modes is checked."""
        return sizes_of(self.family) | {"gaps": self.n_gaps, "seed gammas": n_modes}
