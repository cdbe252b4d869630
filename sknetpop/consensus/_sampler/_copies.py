"""The training data, in the form that the chains read."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, chain
from math import ceil

import numpy as np

from sknetpop._core.encoding import GAP
from sknetpop._core.typing import Coded, FloatArray, IntArray

# An observation of weight w counts as w copies, each with its own alignment and noise level. Past
# this number the copies are weighted instead, which keeps the cost bounded.
_MAX_REPLICAS = 100


class Copies:
    """One group's observations in codes, and their distinct paths."""

    def __init__(self, observations: list[Coded], weights: FloatArray) -> None:
        #: For each copy, the index of the observation that it stands for.
        self.owners: list[int] = []
        self.weights: list[float] = []
        for index, weight in enumerate(weights.tolist()):
            n_replicas = min(ceil(weight), _MAX_REPLICAS)
            if n_replicas > 0:
                self.owners += [index] * n_replicas
                self.weights += [weight / n_replicas] * n_replicas
        self.n_given = len(observations)
        self.observations = [observations[index] for index in self.owners]

        counts = Counter(chain.from_iterable(self.observations))
        n_paths = counts.total()
        self.paths = tuple(counts)
        self.path_shares = [count / n_paths for count in counts.values()]
        self.mean_length = sum(len(path) * count for path, count in counts.items()) / n_paths
        ids = {path: k for k, path in enumerate(self.paths)}
        #: Copy i has the paths ``path_ids[starts[i] : starts[i + 1]]``.
        self.path_ids = [ids[path] for path in chain.from_iterable(self.observations)]
        self.starts = list(accumulate(map(len, self.observations), initial=0))
        #: The entries of the distinct paths, one after the other.
        self.labels = np.fromiter(chain.from_iterable(self.paths), dtype=np.int64)

    def mean_by_observation(self, values: FloatArray) -> FloatArray:
        """Average a value of each copy over each observation. One of weight 0 gets NaN."""
        n_replicas = np.bincount(self.owners, minlength=self.n_given)
        totals = np.bincount(self.owners, weights=values, minlength=self.n_given)
        return totals / np.where(n_replicas > 0, n_replicas, np.nan)

    def without_gaps(self, observation: Coded) -> Coded:
        """Fill the gaps with the group's commonest label, to make paths for a mode."""
        if not any(GAP in path for path in observation):
            return observation
        common = int(np.bincount(self.labels[self.labels != GAP], minlength=1).argmax())
        return tuple(tuple([common if x == GAP else x for x in path]) for path in observation)


class GroupedCopies:
    """All groups, and the one list of the bigrams in their data.

    A bigram is a label and its context: the vertex before it, or ``n_vertices`` after a gap, or
    ``n_vertices + 1`` at the start of a path. Its key is ``context * n_vertices + label``.
    """

    def __init__(self, groups: Sequence[Copies], n_vertices: int, ordered: bool) -> None:
        self.groups = groups
        self.n_vertices = n_vertices
        self.ordered = ordered
        keys = np.concatenate([self._keys_of(copies) for copies in groups])
        keys = keys[keys >= 0]
        self.bigram_keys = np.unique(keys)
        contexts, labels = np.divmod(self.bigram_keys, n_vertices)
        self.bigram_labels = labels.tolist()
        self.context_ends = np.bincount(contexts, minlength=n_vertices + 2).cumsum().tolist()
        #: How often each vertex occurs in the distinct paths of the groups.
        self.label_counts = np.bincount(keys % n_vertices, minlength=n_vertices)

    def bigram_indices(self, copies: Copies) -> list[int]:
        """Return the index of the bigram that each entry of a group ends, or -1 for a gap."""
        keys = self._keys_of(copies)
        return np.where(keys < 0, -1, np.searchsorted(self.bigram_keys, keys)).tolist()

    def _keys_of(self, copies: Copies) -> IntArray:
        is_gap = copies.labels == GAP
        contexts = np.roll(np.where(is_gap, self.n_vertices, copies.labels), 1)
        path_starts = list(accumulate(map(len, copies.paths[:-1]), initial=0))
        contexts[path_starts] = self.n_vertices + 1
        return np.where(is_gap, -1, contexts * self.n_vertices + copies.labels)
