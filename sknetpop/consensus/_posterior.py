"""Turn the draws of the mode into one mode, and into convergence figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from sknetpop._core.encoding import Encoded
from sknetpop._core.messages import argument
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.distances._api import (
    Geometry,
    sample_frechet_mean,
    search_frechet_mean,
)
from sknetpop.mcmc._api import MIN_DRAWS, add_problem, diagnose_draws, thin_modes

# A mode that was drawn less often than this may owe its lead to chance.
_LEAST_SHARE = 0.05
# Chains disagree if an entry's support differs this much between them.
_MAX_DISAGREEMENT = 0.9


def likeliest_mode(modes: list[Coded], indices: IntArray, geometry: Geometry) -> Coded:
    """Return the commonest draw, or the Fréchet median of the draws if none is common.

    The median settles each doubtful place by its own majority. Where those places are far apart,
    as in a long path, that is the likeliest mode even if no chain drew it.
    """
    counts = np.bincount(indices.ravel())
    if counts.max() >= _LEAST_SHARE * indices.size:
        return modes[counts.argmax()]
    modes, by_chain = thin_modes(modes, indices)
    draws = Encoded.from_coded(modes)
    weights = by_chain.sum(axis=0)
    start = modes[sample_frechet_mean(draws, geometry, weights=weights, power=1)]
    median = search_frechet_mean(draws, start, weights, geometry, 1, 1, 0, np.random.default_rng(0))
    return median if geometry.ordered else tuple(sorted(median))


def can_show_lost_paths(mode: Sequence[Any], most_paths: int) -> bool:
    """No copy is empty. So if all have one path, as the mode does, none can have lost a path."""
    return len(mode) > 1 or most_paths > 1


def diagnose(rates: dict[str, FloatArray], distances: FloatArray, support: FloatArray) -> Bunch:
    """Judge the draws of the rates and of the mode. ``support`` has a row for each chain."""
    traces = {f"the rate {name!r}": draws for name, draws in rates.items()}
    found = diagnose_draws(traces | {"the mode": distances})
    disagreements = np.ptp(support, axis=0)
    found.mode_agreement = float(1 - disagreements.max())
    n_disputed = np.count_nonzero(disagreements > _MAX_DISAGREEMENT)
    if n_disputed and distances.shape[1] >= MIN_DRAWS:
        add_problem(
            found,
            f"The chains disagree on {n_disputed} of the {support.shape[1]} entries of "
            "the mode, so several modes fit and mode_support_ is only a rough guide. "
            "Predictions average over all chains. Raise "
            + argument("n_warmup")
            + ", and compare the chains in mode_draws_.",
        )
    return found
