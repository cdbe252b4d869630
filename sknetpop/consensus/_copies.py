"""The training data, in the form that the chains read."""

from collections import Counter
from itertools import accumulate, chain
from math import ceil

import numpy as np

from sknetpop._core.encoding import GAP
from sknetpop._core.typing import Coded, FloatArray

# An observation of weight w counts as w copies, each with its own alignment and noise level. Past
# this number the copies are weighted instead, which keeps the cost bounded.
_MAX_REPLICAS = 100


class Copies:
    """Observations in codes, with their distinct paths and the bigrams in those.

    A bigram is a label and its context: the vertex before it, or ``n_vertices`` after a gap, or
    ``n_vertices + 1`` at the start of a path. Bigrams are sorted by context and then by label.
    """

    def __init__(
        self, observations: list[Coded], weights: FloatArray, n_vertices: int, ordered: bool
    ) -> None:
        self.ordered, self.n_vertices = ordered, n_vertices
        self.owners: list[int] = []
        self.weights: list[float] = []
        for index, weight in enumerate(weights.tolist()):
            if n_replicas := min(ceil(weight), _MAX_REPLICAS):
                self.owners += [index] * n_replicas
                self.weights += [weight / n_replicas] * n_replicas
        self.observations = [observations[index] for index in self.owners]
        counts = Counter(chain.from_iterable(self.observations))
        self.paths = list(counts)
        ids = {path: k for k, path in enumerate(self.paths)}
        self.path_ids = [ids[path] for path in chain.from_iterable(self.observations)]
        self.starts = list(accumulate(map(len, self.observations), initial=0))
        self.mean_length = sum(len(path) * n for path, n in counts.items()) / len(self.path_ids)

        labels = np.fromiter(chain.from_iterable(self.paths), dtype=np.int64)
        is_known = labels != GAP
        contexts = np.concatenate([[0], np.where(is_known, labels, n_vertices)[:-1]])
        contexts[list(accumulate(map(len, self.paths[:-1]), initial=0))] = n_vertices + 1
        keys, indices = np.unique((contexts * n_vertices + labels)[is_known], return_inverse=True)
        bigrams = np.full(len(labels), -1)
        bigrams[is_known] = indices
        self.bigrams = bigrams.tolist()
        self.bigram_keys = keys
        self.bigram_labels = (keys % n_vertices).tolist()
        self.context_ends = np.bincount(keys // n_vertices, None, n_vertices + 2).cumsum().tolist()
        self.label_counts = np.bincount(labels[is_known], minlength=n_vertices)

        self.proposals = self.paths if is_known.all() else self.without_gaps(tuple(self.paths))
        self.proposal_shares = [n / len(self.path_ids) for n in counts.values()]

    def without_gaps(self, observation: Coded) -> Coded:
        """Fill the gaps with the commonest label, to make a start for the mode."""
        common = int(self.label_counts.argmax())
        return tuple(tuple([common if x == GAP else x for x in path]) for path in observation)
