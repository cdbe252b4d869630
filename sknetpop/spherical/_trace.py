"""The draws of all chains of a spherical model, side by side."""

from dataclasses import dataclass

import numpy as np

from sknetpop._core.storage import stored
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.mcmc._api import Chain, acceptance_rates, of_each_block, stack, stack_modes


@stored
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
