"""A posterior of the mode and gamma, and what a chain reports about it."""

from dataclasses import dataclass, replace
from math import ceil
from typing import TypedDict

import numpy as np

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.storage import checks, sizes_of
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distributions._api import SphericalFamily, stored_gammas
from sknetpop.mcmc._api import MOVE_COUNTS
from sknetpop.spherical._gamma import GammaPrior
from sknetpop.spherical._gaps import GapState, with_labels

# Each copy of an observation has labels of its own in its gaps. One whose weight is not split into
# whole copies already gets at most this many, which then share the weight.
_MAX_COPIES = 100


@dataclass(frozen=True, eq=False)
class Problem:
    """The observations with their counts, and the priors."""

    family: SphericalFamily
    #: They are complete. Any gaps hold provisional labels.
    observations: list[Coded]
    weights: FloatArray
    frechet_mean: Coded
    prior_mode: Coded
    prior_precision: float
    gamma_prior: GammaPrior
    #: The same observations with their gaps, or None if there are none.
    recorded: list[Coded] | None = None

    def take(self, rows: IntArray) -> "Problem":
        """Return the problem of some of the observations."""
        recorded = None if self.recorded is None else [self.recorded[row] for row in rows]
        return replace(
            self,
            observations=[self.observations[row] for row in rows],
            weights=self.weights[rows],
            recorded=recorded if recorded and any(map(has_gap, recorded)) else None,
        )

    def merged(self) -> "Problem":
        """List each complete observation once, and each copy of one with gaps on its own."""
        places: dict[Coded, int] = {}
        observations: list[Coded] = []
        recorded: list[Coded] = []
        weights: list[float] = []
        rows = zip(self.observations, self.recorded or self.observations, self.weights, strict=True)
        for filled, given, weight in rows:
            if not self.family.ordered:
                given, filled = zip(*sorted(zip(given, filled, strict=True)), strict=True)
            if given in places:
                weights[places[given]] += weight
                continue
            n_copies = 1
            if self.recorded is not None and has_gap(given):
                n_copies = min(ceil(weight), _MAX_COPIES)
            else:
                places[given] = len(weights)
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
        return Encoded.from_coded(self.recorded or self.observations)

    def as_filled(self, gaps: GapState | None) -> Encoded:
        """Return the observations with a chain's labels in their gaps."""
        if self.recorded is None or gaps is None:
            return Encoded.from_coded(self.observations)
        return with_labels(self.recorded, gaps.labels)

    def sizes(self, n_modes: int) -> checks.Sizes:
        """Return the sizes of a stored state that has so many modes."""
        return sizes_of(self.family) | {"gaps": self.n_gaps, "seed gammas": n_modes}

    @property
    def n_gaps(self) -> int:
        return sum(path.count(GAP) for x in self.recorded or () for path in x)

    @property
    def n_observations(self) -> int:
        return max(round(self.weights.sum()), 1)

    def make_corpus(self) -> Corpus:
        """Return the observations followed by the prior's mode, as the chains take them."""
        return Corpus(Encoded.from_coded([*self.observations, self.prior_mode]))

    def draw_observation(self, generator: np.random.Generator) -> Coded:
        index = generator.choice(len(self.weights), p=self.weights / self.weights.sum())
        return self.observations[index]


def has_gap(observation: Coded) -> bool:
    return any(GAP in path for path in observation)


class Draws(TypedDict):
    """Consecutive draws of one chain. Draw ``t`` has the mode ``modes[mode_indices[t]]``.

    The exchange algorithm knows no normalising constants, and gives NaN for those fields.
    """

    modes: list[Coded]
    mode_indices: IntArray
    gammas: FloatArray
    log_partitions: FloatArray
    log_partition_errors: FloatArray
    #: The standard error that the normalising constants leave in the probability of any one mode.
    mode_probability_error: float
    n_proposed: dict[str, int]
    n_accepted: dict[str, int]


def block_fields(*more: checks.Size) -> dict[str, checks.Check]:
    """Return the checks of a block's modes and gammas, which may have further axes."""
    return {
        "modes": checks.items(checks.MODE, "block modes"),
        "mode_indices": all_modes_drawn("block modes", "block draws", *more),
        "gammas": stored_gammas("block draws", *more),
        "log_partitions": checks.floats("block draws", *more, nan=True),
    }


def all_modes_drawn(modes: str, *shape: checks.Size) -> checks.Check:
    return checks.all_of(
        checks.integers(*shape, below=modes),
        checks.holds(lambda x, sizes: len(np.unique(x)) == sizes[modes], "draw every listed mode"),
    )


STORED_DRAWS = checks.table(
    block_fields()
    | MOVE_COUNTS
    | {
        "log_partition_errors": checks.floats("block draws", low=0, infinite=True, nan=True),
        "mode_probability_error": checks.FIGURE,
    }
)
