"""A posterior of the mode and gamma, and what a chain reports about it."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.storage import checks
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distances._api import sample_frechet_mean
from sknetpop.distributions._api import Family, stored_gammas
from sknetpop.mcmc._api import MOVE_COUNTS
from sknetpop.spherical._gamma import GammaPrior


@dataclass(frozen=True, eq=False)
class Problem:
    """The distinct observations with their counts, and the priors."""

    family: Family
    observations: list[Coded]
    weights: FloatArray
    frechet_mean: Coded
    prior_mode: Coded
    prior_precision: float
    gamma_prior: GammaPrior

    @classmethod
    def from_data(
        cls,
        family: Family,
        data: list[Coded],
        prior_mode: Coded | None,
        prior_precision: float,
        gamma_prior: GammaPrior,
        n_jobs: int | None = None,
        weights: FloatArray | None = None,
    ) -> "Problem":
        counts: dict[Coded, float] = defaultdict(float)
        for x, weight in zip(data, np.ones(len(data)) if weights is None else weights, strict=True):
            counts[x if family.ordered else tuple(sorted(x))] += weight
        distinct, weights = list(counts), np.array(list(counts.values()), dtype=float)
        mean = distinct[
            sample_frechet_mean(
                Encoded.from_coded(distinct), family.distance, weights=weights, n_jobs=n_jobs
            )
        ]
        return cls(
            family, distinct, weights, mean, prior_mode or mean, prior_precision, gamma_prior
        )

    @property
    def n_observations(self) -> int:
        return max(round(self.weights.sum()), 1)

    def make_corpus(self) -> Corpus:
        """Return the observations followed by the prior's mode, as the chains take them."""
        return Corpus(Encoded.from_coded([*self.observations, self.prior_mode]))

    def draw_observation(self, generator: np.random.Generator) -> Coded:
        index = generator.choice(len(self.weights), p=self.weights / self.weights.sum())
        return self.observations[index]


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
