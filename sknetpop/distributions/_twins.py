"""Paths of one observation that are equal, or that would be if one entry changed.

A multiset of N paths can be listed in N! / prod(copies!) ways. So a list with gaps is filled in
proportion to the probability of its multiset times prod(copies!).
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from math import lgamma
from typing import Any

import numpy as np
from scipy import sparse

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.typing import Observation, Path


def log_copies(observation: Observation) -> float:
    """Return the log of prod(copies!)."""
    return sum(lgamma(count + 1) for count in Counter(observation).values())


def count_twins(observations: list[Observation], vocabulary: Vocabulary) -> Any:
    """Return a sparse array with a row for each entry and a column for each vertex.

    A cell counts the other paths that the entry's path would equal with that vertex in its place.
    """
    cells, row = [], 0
    for observation in observations:
        surroundings = _surroundings(observation)
        choices: dict[Any, Counter[Hashable]] = defaultdict(Counter)
        for path in observation:
            for around, label in zip(surroundings[path], path, strict=True):
                choices[around][label] += 1
        for path in observation:
            for around, own in zip(surroundings[path], path, strict=True):
                for label, count in choices[around].items():
                    if count > (label == own) and label in vocabulary:
                        cells.append((row, vocabulary.index(label), count - (label == own)))
                row += 1
    rows, columns, counts = np.array(cells, dtype=np.int64).reshape(-1, 3).T
    return sparse.csr_array((counts.astype(float), (rows, columns)), shape=(row, len(vocabulary)))


def _surroundings(observation: Observation) -> dict[Path, list[tuple[int, int]]]:
    """Give each entry a number for all that comes before it, and one for all that follows."""
    numbers: dict[tuple[int, Hashable], int] = {}

    def number_prefixes(labels: Iterable[Hashable]) -> list[int]:
        found = [0]
        for label in labels:
            found.append(numbers.setdefault((found[-1], label), len(numbers) + 1))
        return found[:-1]

    return {
        path: list(zip(number_prefixes(path), number_prefixes(path[::-1])[::-1], strict=True))
        for path in dict.fromkeys(observation)
    }
