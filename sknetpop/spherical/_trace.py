"""The draws of all chains of a spherical model, side by side."""

from dataclasses import dataclass

import numpy as np

from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distributions._api import stored_gammas
from sknetpop.mcmc._api import (
    ACCEPTANCE_RATES,
    Chain,
    acceptance_rates,
    of_each_block,
    stack,
    stack_modes,
)
from sknetpop.spherical._problem import all_modes_drawn


@stored(
    "trace",
    {
        "modes": checks.items(checks.MODE, "modes"),
        "mode_indices": all_modes_drawn("modes", "chains", "draws"),
        "gammas": stored_gammas("chains", "draws"),
        "log_partitions": checks.floats("chains", "draws", nan=True),
        "log_partition_errors": checks.floats("chains", "draws", low=0, infinite=True, nan=True),
        "mode_probability_error": checks.FIGURE,
        "acceptance_rates": ACCEPTANCE_RATES,
    },
)
@dataclass(frozen=True, eq=False)
class Trace:
    """The fields of ``Draws``, with a row for each chain."""

    modes: list[Coded]
    mode_indices: IntArray
    gammas: FloatArray
    log_partitions: FloatArray
    log_partition_errors: FloatArray
    mode_probability_error: float
    acceptance_rates: dict[str, float]

    @classmethod
    def from_chains(cls, chains: list[Chain]) -> "Trace":
        # Blocks estimate their constants independently, so small errors average out.
        errors = np.array(of_each_block(chains, "mode_probability_error"))
        sizes = np.array(list(map(len, of_each_block(chains, "gammas"))))
        return cls(
            *stack_modes(chains),
            stack(chains, "gammas"),
            stack(chains, "log_partitions"),
            stack(chains, "log_partition_errors"),
            float(np.linalg.norm(sizes / sizes.sum() * errors)),
            acceptance_rates(chains),
        )

    @property
    def mode_counts(self) -> IntArray:
        """How often each chain drew each mode."""
        return np.array([np.bincount(row, minlength=len(self.modes)) for row in self.mode_indices])

    def by_mode(self, values: FloatArray) -> list[FloatArray]:
        """Split one value for each draw into an array for each mode."""
        order = np.argsort(self.mode_indices, axis=None, kind="stable")
        return np.split(values.ravel()[order], np.cumsum(self.mode_counts.sum(axis=0))[:-1])
