"""The draws of the mode and gamma: as one chain reports them, and for all chains side by side."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distributions._api import stored_gammas
from sknetpop.mcmc._api import (
    ACCEPTANCE_RATES,
    MOVE_COUNTS,
    Chain,
    acceptance_rates,
    of_each_block,
    stack,
    stack_modes,
)


class SphericalBlock(TypedDict):
    """Consecutive draws of one chain. Draw ``t`` has the mode ``modes[mode_indices[t]]``.

    The exchange algorithm knows no normalising constants, and gives NaN for those fields.
    """

    modes: list[Coded]
    mode_indices: IntArray
    gammas: FloatArray
    #: Log Z at each draw, and its standard error.
    log_partitions: FloatArray
    log_partition_errors: FloatArray
    #: The standard error that the normalising constants leave in the probability of any one mode.
    mode_probability_error: float
    #: The counts of each kind of move.
    n_proposed: dict[str, int]
    n_accepted: dict[str, int]


def block_fields(*more: checks.Size) -> dict[str, checks.Check]:
    """Return the checks of a stored block's modes and gammas, which may have ``more`` axes."""
    return {
        "modes": checks.items(checks.MODE, "block modes"),
        "mode_indices": _stored_mode_indices("block modes", "block draws", *more),
        "gammas": stored_gammas("block draws", *more),
        "log_partitions": checks.floats("block draws", *more, nan=True),
    }


def _stored_mode_indices(n_modes: str, *shape: checks.Size) -> checks.Check:
    """Check indices into a list of modes, of which each must have been drawn."""

    def uses_every_mode(indices: IntArray, sizes: checks.Sizes) -> bool:
        return len(np.unique(indices)) == sizes[n_modes]

    return checks.all_of(
        checks.integers(*shape, below=n_modes),
        checks.holds(uses_every_mode, "draw every listed mode"),
    )


#: The check of a stored ``SphericalBlock``.
STORED_BLOCK = checks.table(
    {
        **block_fields(),
        **MOVE_COUNTS,
        "log_partition_errors": checks.floats("block draws", low=0, infinite=True, nan=True),
        "mode_probability_error": checks.FIGURE,
    }
)


@stored(
    "trace",
    {
        "modes": checks.items(checks.MODE, "modes"),
        "mode_indices": _stored_mode_indices("modes", "chains", "draws"),
        "gammas": stored_gammas("chains", "draws"),
        "log_partitions": checks.floats("chains", "draws", nan=True),
        "log_partition_errors": checks.floats("chains", "draws", low=0, infinite=True, nan=True),
        "mode_probability_error": checks.FIGURE,
        "acceptance_rates": ACCEPTANCE_RATES,
    },
)
@dataclass(frozen=True, eq=False)
class SphericalTrace:
    """All blocks of all chains, joined. The arrays have the shape (n_chains, n_draws)."""

    modes: list[Coded]
    mode_indices: IntArray
    gammas: FloatArray
    log_partitions: FloatArray
    log_partition_errors: FloatArray
    mode_probability_error: float
    acceptance_rates: dict[str, float]

    @classmethod
    def from_chains(cls, chains: list[Chain]) -> "SphericalTrace":
        modes, mode_indices = stack_modes(chains)
        # Blocks estimate their constants independently, so their errors add in quadrature.
        block_errors = np.array(of_each_block(chains, "mode_probability_error"))
        block_sizes = np.array([len(gammas) for gammas in of_each_block(chains, "gammas")])
        error = np.linalg.norm(block_sizes / block_sizes.sum() * block_errors)
        return cls(
            modes=modes,
            mode_indices=mode_indices,
            gammas=stack(chains, "gammas"),
            log_partitions=stack(chains, "log_partitions"),
            log_partition_errors=stack(chains, "log_partition_errors"),
            mode_probability_error=float(error),
            acceptance_rates=acceptance_rates(chains),
        )

    @property
    def mode_counts(self) -> IntArray:
        """How often each chain drew each mode, in the shape (n_chains, n_modes)."""
        return np.array([np.bincount(row, minlength=len(self.modes)) for row in self.mode_indices])

    def gammas_by_mode(self) -> list[FloatArray]:
        """Return, for each mode, the gammas that were drawn with it."""
        order = np.argsort(self.mode_indices, axis=None, kind="stable")
        ends = np.cumsum(self.mode_counts.sum(axis=0))
        return np.split(self.gammas.ravel()[order], ends[:-1])
