"""The draws of all chains of a spherical model, side by side."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sknetpop._core.storage import stored
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.mcmc._api import Chain
from sknetpop.spherical._problem import Draws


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
        blocks: list[Draws] = [block for chain in chains for block in chain.blocks]
        ids: dict[Coded, int] = {}
        indices = [
            np.array([ids.setdefault(mode, len(ids)) for mode in block.modes])[block.mode_indices]
            for block in blocks
        ]
        proposed: Counter[str] = Counter()
        accepted: Counter[str] = Counter()
        for block in blocks:
            proposed.update(block.n_proposed)
            accepted.update(block.n_accepted)

        def by_chain(parts: list) -> np.ndarray:
            return np.concatenate(parts).reshape(len(chains), -1)

        # Blocks estimate their constants independently, so small errors average out.
        errors = np.array([block.mode_probability_error for block in blocks])
        shares = np.array([len(block.gammas) for block in blocks]) / sum(map(len, indices))
        return cls(
            list(ids),
            by_chain(indices),
            by_chain([block.gammas for block in blocks]),
            by_chain([block.log_partitions for block in blocks]),
            by_chain([block.log_partition_errors for block in blocks]),
            float(np.linalg.norm(shares * errors)),
            {move: accepted[move] / count for move, count in proposed.items() if count},
        )

    @property
    def mode_counts(self) -> IntArray:
        """How often each chain drew each mode."""
        return np.array([np.bincount(row, minlength=len(self.modes)) for row in self.mode_indices])

    def by_mode(self, values: FloatArray) -> list[FloatArray]:
        """Split one value for each draw into an array for each mode."""
        order = np.argsort(self.mode_indices, axis=None, kind="stable")
        return np.split(values.ravel()[order], np.cumsum(self.mode_counts.sum(axis=0))[:-1])
