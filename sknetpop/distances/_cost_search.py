"""A local search for the Fréchet mean under a ``CostDistance``.

Each observation's alignment with the mean votes for the edits that would bring the two closer. The
edits with most votes are scored exactly, and as many of the good ones as help are made at once.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.parallel import Monitor
from sknetpop._core.runtime import Cancelled
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distances._costs import CostDistance
from sknetpop.distances._pairwise import distance_matrix

_MOST_VOTERS, _MOST_EDITS = 200, 100
#: A place, and what is to stand there. Path j is (2j + 1,) and its entry k is (2j + 1, 2k + 1). The
#: even numbers are the spaces between them.
Edit = tuple[tuple[int, ...], tuple[Any, ...]]


def search_by_votes(
    data: Encoded,
    start: Coded,
    weights: FloatArray,
    distance: CostDistance,
    power: float,
    min_path_length: int,
    generator: np.random.Generator,
    monitor: Monitor | None = None,
) -> Coded:
    def totals(candidates: list[Coded]) -> FloatArray:
        values = np.full(len(candidates), np.inf)
        is_valid = [bool(x) and min(map(len, x)) >= min_path_length for x in candidates]
        if valid := [x for x, keep in zip(candidates, is_valid, strict=True) if keep]:
            found = distance_matrix(Encoded.from_coded(valid), data, distance)
            values[is_valid] = found**power @ weights
        return values

    mean, least = start, totals([start])[0]
    while True:
        if monitor and monitor.should_stop():
            raise Cancelled
        chosen, votes = generator.permutation(len(data))[:_MOST_VOTERS], Counter[Edit]()
        for voter, weight in zip(data.take(chosen).to_coded(), weights[chosen], strict=True):
            votes.update(dict.fromkeys(_wishes(mean, voter, distance), weight))
        edits = [edit for edit, _ in votes.most_common(_MOST_EDITS)]
        scores = totals([_edited(mean, [edit]) for edit in edits])
        good = [
            edits[k] for k in np.argsort(scores, kind="stable") if scores[k] < least * (1 - 1e-12)
        ]
        if not good:
            return mean
        candidates = [_edited(mean, good[: 2**k]) for k in range(len(good).bit_length() + 1)]
        scores = totals(candidates)
        mean, least = candidates[scores.argmin()], scores.min()


def _wishes(mean: Coded, voter: Coded, distance: CostDistance) -> Iterator[Edit]:
    # Transport splits paths among several partners, so a plain matching votes in its place.
    pairing = replace(distance, metric="matching") if distance.metric == "emd" else distance
    pairs = pairing.coupled_paths(mean, voter)[1]
    for i, j in pairs:
        yield (2 * i + 1,), (voter[j],)
        yield (2 * i,), (voter[j],)
        ends = [
            (-1, -1),
            *distance.aligned_entries(mean[i], voter[j]),
            (len(mean[i]), len(voter[j])),
        ]
        for (k, t), (next_k, next_t) in pairwise(ends):
            for old, new in zip_longest(range(k + 1, next_k), range(t + 1, next_t)):
                place = 2 * next_k if old is None else 2 * old + 1
                yield (2 * i + 1, place), () if new is None else (voter[j][new],)
            if next_k < len(mean[i]) and mean[i][next_k] != voter[j][next_t]:
                yield (2 * i + 1, 2 * next_k + 1), (voter[j][next_t],)
    for i in range(len(mean)):
        yield (2 * i + 1,), ()
    partners = {j: i for i, j in pairs}
    for j in sorted(set(range(len(voter))) - set(partners)):
        later = [i for other, i in partners.items() if other > j and distance.ordered]
        yield (2 * min(later, default=len(mean)),), (voter[j],)


def _edited(mean: Coded, edits: list[Edit]) -> Coded:
    """Of several edits in one place, the first wins."""
    changes = dict(reversed(edits))

    def rebuilt(items: Iterable[Any], owner: tuple[int, ...]) -> tuple[Any, ...]:
        places = [x for item in items for x in ((), (item,))] + [()]
        return tuple(x for k, old in enumerate(places) for x in changes.get((*owner, k), old))

    touched = {place[0] for place in changes if len(place) == 2}
    paths = (rebuilt(x, (2 * j + 1,)) if 2 * j + 1 in touched else x for j, x in enumerate(mean))
    return tuple(filter(None, rebuilt(paths, ())))
