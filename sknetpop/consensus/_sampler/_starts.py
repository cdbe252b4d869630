"""Where a chain starts, and the greedy search that leads from there to a local optimum."""

from math import ceil
from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.parallel import Monitor
from sknetpop._core.typing import Coded
from sknetpop.consensus._law._parameters import N_LEVELS
from sknetpop.consensus._sampler._chain import ConsensusChain
from sknetpop.consensus._sampler._copies import Copies, GroupedCopies
from sknetpop.consensus._sampler._prior import ConsensusPrior
from sknetpop.distances._api import Geometry, PathDistance, distance_matrix

# A start is chosen among this many observations.
_MAX_CANDIDATES = 32
# The first round of a search sees the rates of the prior, so it cannot be the last.
_MIN_CLIMBS = 3
# A search that is still moving by then is trading modes that are about equally good.
_MAX_CLIMBS = 20


def first_noise(data: GroupedCopies, prior: ConsensusPrior) -> dict[str, Any]:
    """Take the rates from the prior, and the weights of fresh labels from their frequencies."""
    n_stops, n_continuations = prior.stop_counts
    base = (data.label_counts + 1) / (data.label_counts + 1).sum()
    return {
        "logs": np.array(prior.log_medians),
        "base": base,
        "stops": np.full(data.n_vertices + 1, n_stops / (n_stops + n_continuations)),
        "fresh": base[data.bigram_labels],
    }


def first_group(copies: Copies, mode: Coded) -> dict[str, Any]:
    """Put every copy at the middle level, with none of its paths paired."""
    return {
        "mode": mode,
        "deviations": np.zeros(sum(map(len, mode))),
        "path_deviations": np.zeros(len(mode)),
        "levels": np.full(len(copies.weights), N_LEVELS // 2),
        "sources": np.full(len(copies.path_ids), -1),
    }


def central_copy(copies: Copies, ordered: bool, rank: int, generator: np.random.Generator) -> Coded:
    """Return the medoid if ``rank`` is 0, and else another of the more central half."""
    chosen = generator.permutation(len(copies.observations))[:_MAX_CANDIDATES]
    candidates = [copies.without_gaps(copies.observations[k]) for k in sorted(chosen)]
    encoded = Encoded.from_coded(candidates)
    distances = distance_matrix(encoded, encoded, Geometry(ordered, PathDistance.LCS))
    ranking = np.argsort(distances.sum(axis=1), kind="stable")
    return candidates[ranking[rank % ceil(len(ranking) / 2)]]


def search(
    data: GroupedCopies,
    prior: ConsensusPrior,
    rank: int,
    generator: np.random.Generator,
    monitor: Monitor | None = None,
) -> ConsensusChain:
    """Start each group's mode at its ``central_copy``, and climb until no mode changes."""
    groups = [
        first_group(copies, central_copy(copies, data.ordered, rank, generator))
        for copies in data.groups
    ]
    chain = ConsensusChain(data, prior, first_noise(data, prior), groups, generator, monitor)
    for n_climbs in range(1, _MAX_CLIMBS + 1):
        has_changed = chain.climb()
        if not has_changed and n_climbs >= _MIN_CLIMBS:
            break
    return chain
