"""Probabilities of missing entries under equally weighted draws of the mode and gamma."""

from itertools import product

import numpy as np
from scipy.special import softmax

from sknetpop._encoding import Encoded
from sknetpop._flat import Corpus
from sknetpop._missing import fill_gaps
from sknetpop._runtime import Stream
from sknetpop._typing import Coded, FloatArray, Observation
from sknetpop.distributions._family import Family
from sknetpop.distributions._gaps import GapFiller

_MAX_CUSTOM_FILLINGS = 100_000


class Predictive:
    """``gammas[k]`` holds the draws of gamma that go with ``modes[k]``."""

    def __init__(self, family: Family, modes: list[Coded], gammas: list[FloatArray]) -> None:
        self._family = family
        self._modes = modes
        self._gammas = gammas

    def gap_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row for each gap, in reading order, with its probability of each vertex."""
        if self._family.is_custom:
            return np.concatenate([self._by_listing(observation) for observation in observations])
        filler = self._make_filler()
        data = Corpus(self._family.vocabulary.encode(observations))
        # Sampling stands in for a sum here. A fixed seed makes it a function of the observation.
        generator = np.random.default_rng(0)
        start, stream = generator.bit_generator.state, Stream(generator)
        rows = []
        for i in range(len(data)):
            generator.bit_generator.state = start
            rows.append(filler.fill(data, i, stream))
        return self._expand(np.concatenate(rows), filler.vertices)

    def hidden_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row for each entry, with the probabilities when it alone is hidden."""
        if self._family.is_custom:
            return self.gap_proba([gapped for x in observations for gapped in _hide_each(x)])
        filler = self._make_filler()
        data = Corpus(self._family.vocabulary.encode(observations))
        return self._expand(filler.hide_each(data), filler.vertices)

    def _make_filler(self) -> GapFiller:
        modes = Corpus(Encoded.from_coded(self._modes))
        return GapFiller(self._family.make_space(), modes, self._gammas)

    def _expand(self, compact: FloatArray, vertices: list[int]) -> FloatArray:
        columns = np.full(len(self._family.vocabulary), len(vertices))
        columns[vertices] = np.arange(len(vertices))
        proba = compact.take(columns, axis=1)
        proba /= proba.sum(axis=1, keepdims=True)
        return proba

    def _by_listing(self, observation: Observation) -> FloatArray:
        """Try every filling, since a callable distance offers no short cut."""
        labels = self._family.vocabulary.labels
        n_gaps = sum(path.count(None) for path in observation)
        if len(labels) ** n_gaps > _MAX_CUSTOM_FILLINGS:
            raise ValueError(
                f"An observation has {n_gaps} gaps and so {len(labels)}**{n_gaps} fillings. With a "
                f"callable distance each is tried, up to {_MAX_CUSTOM_FILLINGS:,}. Hide fewer "
                "entries at a time, or use path_metric='lcs' or 'lsp'."
            )
        proba = np.zeros((n_gaps, len(labels)))
        if n_gaps == 0:
            return proba
        fillings = np.array(list(product(range(len(labels)), repeat=n_gaps)))
        filled = [fill_gaps(observation, (labels[v] for v in row)) for row in fillings]
        distances = self._family.distances(filled, self._modes)
        joint = np.zeros(len(fillings))
        for column, gammas in zip(distances.T, self._gammas, strict=True):
            values, index, counts = np.unique(column, return_inverse=True, return_counts=True)
            shares = softmax(np.log(counts) - np.outer(gammas, values), axis=1).sum(axis=0)
            joint += (shares / counts)[index]
        for gap in range(n_gaps):
            proba[gap] = np.bincount(fillings[:, gap], joint / joint.sum(), len(labels))
        return proba


def _hide_each(observation: Observation) -> list[Observation]:
    return [
        [*observation[:j], (*path[:k], None, *path[k + 1 :]), *observation[j + 1 :]]
        for j, path in enumerate(observation)
        for k in range(len(path))
    ]
