"""Probabilities of missing entries under equally weighted draws of the mode and gamma."""

from functools import partial

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.missing import gap_proba_by_listing, hide_each
from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray, Observation
from sknetpop.distributions._family import Family
from sknetpop.distributions._gaps import GapFiller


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
            return self.gap_proba([gapped for x in observations for gapped in hide_each(x)])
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
        distances = partial(self._family.distances, modes=self._modes)
        labels = self._family.vocabulary.labels
        return gap_proba_by_listing(observation, labels, distances, self._gammas)
