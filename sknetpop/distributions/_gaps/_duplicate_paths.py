"""Count the paths of an observation that are equal, or that would be if one entry changed.

A multiset of N paths can be listed in N! / prod(c!) distinct orders, where each c is the number of
copies of one path. Under SIM these orders share the multiset's probability equally. So a list with
gaps is filled in proportion to the probability of the filled multiset times prod(c!), which is
called the *duplicate factor*.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from math import lgamma
from typing import TypeAlias

import numpy as np
from scipy import sparse

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.typing import Observation, Path

#: Identifies the part of a path before an entry and the part after it.
_Surroundings: TypeAlias = tuple[int, int]


def log_duplicate_factor(observation: Observation) -> float:
    """Return the log of the duplicate factor."""
    return sum(lgamma(count + 1) for count in Counter(observation).values())


def count_duplicates(observations: list[Observation], vocabulary: Vocabulary) -> sparse.csr_array:
    """Count the other paths that an entry's path would equal, with each vertex in its place.

    The result has a row for each entry, in reading order, and a column for each vertex.
    """
    cells = []
    row = 0
    for observation in observations:
        surroundings = _identify_surroundings(observation)
        labels_in: dict[_Surroundings, Counter[Hashable]] = defaultdict(Counter)
        for path in observation:
            for around, label in zip(surroundings[path], path, strict=True):
                labels_in[around][label] += 1
        for path in observation:
            for around, own_label in zip(surroundings[path], path, strict=True):
                for label, count in labels_in[around].items():
                    n_others = count - 1 if label == own_label else count
                    if n_others > 0 and label in vocabulary:
                        cells.append((row, vocabulary.index(label), n_others))
                row += 1
    rows, columns, counts = np.array(cells, dtype=np.int64).reshape(-1, 3).T
    return sparse.csr_array((counts.astype(float), (rows, columns)), shape=(row, len(vocabulary)))


def _identify_surroundings(observation: Observation) -> dict[Path, list[_Surroundings]]:
    """Return the surroundings of each entry of each distinct path.

    Two entries have the same surroundings exactly when their paths are equal apart from them.
    Prefixes and suffixes are numbered as the nodes of a trie, which takes linear time.
    """
    trie: dict[tuple[int, Hashable], int] = {}

    def number_prefixes(labels: Iterable[Hashable]) -> list[int]:
        nodes = [0]
        for label in labels:
            nodes.append(trie.setdefault((nodes[-1], label), len(trie) + 1))
        return nodes[:-1]

    surroundings = {}
    for path in dict.fromkeys(observation):
        before = number_prefixes(path)
        after = number_prefixes(path[::-1])[::-1]
        surroundings[path] = list(zip(before, after, strict=True))
    return surroundings
