"""A local search for the Fréchet mean under a ``CostDistance``.

Each observation is aligned with the current mean, and votes for the changes that would bring the
two closer. The changes with the most votes are scored exactly, one by one. Then as many of the good
ones as help are made together.

A change gives new contents to a *slot*. In a list of paths or of entries, slot 2k + 1 is item k,
and slot 2k is the space before it. So one kind of change can insert, replace or delete an item.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.parallel import Monitor
from sknetpop._core.runtime import Cancelled
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distances._observations._costs import CostDistance
from sknetpop.distances._observations._matrix import distance_matrix

# These two bound the work of a round, however large the sample is.
_MAX_VOTERS = 200
_MAX_CHANGES_SCORED = 100
# A smaller relative gain could come from rounding alone, and the search might then never end.
_MIN_GAIN = 1e-12

#: The index of the path whose entries change, or None if the list of paths does. Then the slot in
#: that list, and its new contents: a tuple of one item, or of none.
SlotChange = tuple[int | None, int, tuple[Any, ...]]


@dataclass(frozen=True)
class CostSearch:
    """Lowers the loss, which is the weighted sum of the distances to ``data``, to a power."""

    data: Encoded
    weights: FloatArray
    distance: CostDistance
    power: float
    min_path_length: int

    def run(self, start: Coded, generator: np.random.Generator, monitor: Monitor | None) -> Coded:
        """Descend from ``start`` until none of the leading changes lowers the loss."""
        mean = start
        loss = self._losses([start])[0]
        while True:
            if monitor and monitor.should_stop():
                raise Cancelled
            changes = self._leading_changes(mean, generator)
            losses = self._losses([_apply_changes(mean, [change]) for change in changes])
            ranking = np.argsort(losses, kind="stable")
            good = [changes[k] for k in ranking if losses[k] < loss * (1 - _MIN_GAIN)]
            if not good:
                return mean
            # Good changes can spoil each other, so try the best 1, 2, 4 and so on, up to all.
            counts = [2**k for k in range(len(good).bit_length() + 1)]
            candidates = [_apply_changes(mean, good[:count]) for count in counts]
            losses = self._losses(candidates)
            mean = candidates[losses.argmin()]
            loss = losses.min()

    def _losses(self, candidates: list[Coded]) -> FloatArray:
        """The loss is infinite for a candidate with no paths, or with one that is too short."""
        losses = np.full(len(candidates), np.inf)
        valid = [
            k
            for k, candidate in enumerate(candidates)
            if candidate and min(map(len, candidate)) >= self.min_path_length
        ]
        if valid:
            encoded = Encoded.from_coded([candidates[k] for k in valid])
            distances = distance_matrix(encoded, self.data, self.distance)
            losses[valid] = distances**self.power @ self.weights
        return losses

    def _leading_changes(self, mean: Coded, generator: np.random.Generator) -> list[SlotChange]:
        """Let random members vote with their weights, at most once for each change."""
        chosen = generator.permutation(len(self.data))[:_MAX_VOTERS]
        voters = self.data.take(chosen).to_coded()
        votes = Counter[SlotChange]()
        for voter, weight in zip(voters, self.weights[chosen], strict=True):
            votes.update(dict.fromkeys(_changes_towards(voter, mean, self.distance), weight))
        return [change for change, _ in votes.most_common(_MAX_CHANGES_SCORED)]


def _slot_of(k: int) -> int:
    return 2 * k + 1


def _slot_before(k: int) -> int:
    return 2 * k


def _changes_towards(voter: Coded, mean: Coded, distance: CostDistance) -> Iterator[SlotChange]:
    """Yield the changes to the mean that one observation votes for."""
    # Transport splits a path among several partners, so a plain matching votes in its place.
    pairing = replace(distance, metric="matching") if distance.metric == "emd" else distance
    _, pairs = pairing.coupled_paths(mean, voter)
    for i, j in pairs:
        yield None, _slot_of(i), (voter[j],)
        yield None, _slot_before(i), (voter[j],)
        for slot, contents in _entry_changes(mean[i], voter[j], distance):
            yield i, slot, contents
    for i in range(len(mean)):
        yield None, _slot_of(i), ()

    # An unpaired path of the voter goes before the next paired one, or else at the end.
    partner_of = {j: i for i, j in pairs}
    for j in range(len(voter)):
        if j in partner_of:
            continue
        place = len(mean)
        if distance.ordered:
            place = min((i for later, i in partner_of.items() if later > j), default=place)
        yield None, _slot_before(place), (voter[j],)


def _entry_changes(
    path: tuple[int, ...], target: tuple[int, ...], distance: CostDistance
) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yield the slot and the contents of each single change that takes a path towards another."""
    aligned = [(-1, -1), *distance.aligned_entries(path, target), (len(path), len(target))]
    for (previous, target_previous), (position, target_position) in pairwise(aligned):
        # Between two aligned pairs, entries replace each other until one side runs out.
        unaligned = range(previous + 1, position)
        target_unaligned = range(target_previous + 1, target_position)
        for old, new in zip_longest(unaligned, target_unaligned):
            if old is None:
                yield _slot_before(position), (target[new],)
            elif new is None:
                yield _slot_of(old), ()
            else:
                yield _slot_of(old), (target[new],)
        if position < len(path) and path[position] != target[target_position]:
            yield _slot_of(position), (target[target_position],)


def _apply_changes(mean: Coded, changes: list[SlotChange]) -> Coded:
    """Return the changed mean, without empty paths. Of several changes to a slot, the first wins.

    A change to a whole path overrides those to its entries.
    """
    by_path: dict[int | None, dict[int, tuple[Any, ...]]] = {}
    for i, slot, contents in changes:
        by_path.setdefault(i, {}).setdefault(slot, contents)
    paths = [_fill_slots(path, by_path[i]) if i in by_path else path for i, path in enumerate(mean)]
    return tuple(path for path in _fill_slots(paths, by_path.get(None, {})) if path)


def _fill_slots(items: Sequence[Any], contents: dict[int, tuple[Any, ...]]) -> tuple[Any, ...]:
    """Return the items, with new contents in some of their slots."""
    filled: list[Any] = []
    for k, item in enumerate(items):
        filled.extend(contents.get(_slot_before(k), ()))
        filled.extend(contents.get(_slot_of(k), (item,)))
    filled.extend(contents.get(_slot_before(len(items)), ()))
    return tuple(filled)
