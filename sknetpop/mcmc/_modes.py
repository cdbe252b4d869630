"""Summaries of the posterior draws of a mode, for every model that has one.

The draws come as a list of distinct ``modes``, and ``indices`` into it of shape
(n_chains, n_draws), as ``stack_modes`` returns them.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.encoding import Encoded
from sknetpop._core.parameters import check_integer
from sknetpop._core.report import format_observation
from sknetpop._core.typing import Coded, FloatArray, IntArray, Observation
from sknetpop.distances import align
from sknetpop.distances._api import Distance, Geometry, distance_matrix

# A summary shows at most this many modes, and none with a smaller share of the draws than this.
_MAX_SHOWN = 3
_MIN_SHOWN_SHARE = 0.05
# If the draws hold more distinct modes than this, an evenly thinned sample stands for all.
_MAX_ALIGNED = 500


def commonest(draws: Iterable[Observation], n: int) -> list[tuple[Observation, float]]:
    """Return the ``n`` modes that were drawn most often, each with its share of the draws."""
    counts = Counter(map(tuple, draws))
    most_common = counts.most_common(check_integer(n, "n"))
    return [(list(mode), count / counts.total()) for mode, count in most_common]


def mode_draw_statistics(
    mode: Coded, modes: list[Coded], indices: IntArray, distance: Distance
) -> dict[str, Any]:
    """Return the numbers that stand for each draw in ``_posterior_draws``, shaped like ``indices``.

    They are its distance to ``mode``, which is the reported one, and its paths and entries.
    """
    encoded = Encoded.from_coded(modes)
    distances = distance_matrix(encoded, Encoded.from_coded([mode]), distance)[:, 0]
    return {
        "mode_distance": distances[indices],
        "mode_paths": encoded.path_counts[indices],
        "mode_entries": encoded.sizes[indices],
    }


def thin_modes(modes: list[Coded], indices: IntArray) -> tuple[list[Coded], FloatArray]:
    """Return few enough modes to align, and their counts in each chain."""
    if len(modes) > _MAX_ALIGNED:
        step = math.ceil(indices.size / _MAX_ALIGNED)
        indices = indices[:, ::step]
    kept = np.unique(indices)
    counts = np.array([np.bincount(row, minlength=len(modes))[kept] for row in indices])
    return [modes[k] for k in kept], counts.astype(float)


def support_by_chain(
    mode: Coded, modes: list[Coded], indices: IntArray, geometry: Geometry
) -> FloatArray:
    """Return the share of each chain's draws that hold each entry of ``mode``, once aligned."""
    modes, counts = thin_modes(modes, indices)
    path_starts = np.cumsum([0, *map(len, mode)])
    holds_entry = np.zeros((len(modes), path_starts[-1]))
    for row, draw in enumerate(modes):
        alignment = align(mode, draw, *geometry.names)
        for (path, _), shared in zip(alignment.pairs, alignment.shared, strict=True):
            if shared:
                positions = np.array(shared)[:, 0]
                holds_entry[row, path_starts[path] + positions] = 1
    return counts @ holds_entry / counts.sum(axis=1, keepdims=True)


class ModeDrawsMixin:
    """Adds ``likeliest_modes`` to an estimator that keeps its draws of the mode."""

    #: A fit that only searches for the best mode leaves this unset.
    mode_draws_: list[list[Observation]]

    def _require_draws(self) -> None:
        """Raise a ValueError if this fit made no draws."""

    def likeliest_modes(self, n: int = 5) -> list[tuple[Observation, float]]:
        """Return the modes that were drawn most often, with their posterior probabilities.

        ``mode_`` can be a compromise between these, and itself improbable.

        Parameters
        ----------
        n : int, default=5
            The maximum number of modes to return.

        Returns
        -------
        list of (observation, float)
            Each mode and its share of the draws, the likeliest first.
        """
        check_is_fitted(self)
        self._require_draws()
        return commonest((mode for chain in self.mode_draws_ for mode in chain), n)


def describe_rivals(model: ModeDrawsMixin, shown: Observation, ordered: bool) -> list[str]:
    """Return the lines of a summary on the likely modes other than the one that it shows."""
    likeliest = model.likeliest_modes(_MAX_SHOWN)
    _, top_share = likeliest[0]
    if top_share < _MIN_SHOWN_SHARE:
        return ["", f"No mode reaches a probability of {_MIN_SHOWN_SHARE}. See likeliest_modes()."]
    lines = []
    for rank, (mode, share) in enumerate(likeliest):
        if mode != shown and share >= _MIN_SHOWN_SHARE:
            title = "The likeliest single mode" if rank == 0 else "Another likely mode"
            lines += ["", f"{title} (posterior probability {share:.2f}):"]
            lines += format_observation(mode, ordered)
    return lines
