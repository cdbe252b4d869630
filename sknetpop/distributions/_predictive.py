"""Probabilities of missing entries under equally weighted draws of the mode and gamma."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.missing import gap_proba_by_listing, hide_each, likeliest
from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray, IntArray, Observation
from sknetpop.distributions._family import SphericalFamily
from sknetpop.distributions._gaps import GapFiller
from sknetpop.distributions._twins import count_twins, log_copies

_OBSERVATIONS_AT_ONCE = 50


class SphericalPredictive:
    """``gammas[k]`` holds the draws of gamma that go with ``modes[k]``.

    Without ``is_law``, a filling is weighed by its distance alone, even in a multiset.
    """

    def __init__(
        self,
        family: SphericalFamily,
        modes: list[Coded],
        gammas: list[FloatArray],
        is_law: bool = True,
    ) -> None:
        self._counts_copies = is_law and not family.ordered
        self._family = family
        self._modes = modes
        self._gammas = gammas

    def gap_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row for each gap, in reading order, with its probability of each vertex."""
        if self._family.is_custom:
            return np.concatenate([self._by_listing(observation) for observation in observations])
        return self.weigh_gaps(observations)[0]

    def weigh_gaps(self, observations: list[Observation]) -> tuple[FloatArray, FloatArray]:
        """Return ``gap_proba``, and each observation's ``GapFiller.log_mean_weight``."""
        weights, vertices, log_means = self._compact_gaps(observations)
        return _normalised(self._expand(weights, vertices)), log_means

    def gap_codes(self, observations: list[Observation]) -> IntArray:
        """Return the likeliest code for each gap, with no column for each vertex."""
        if self._family.is_custom:
            return likeliest(self.gap_proba(observations))
        found = []
        for start in range(0, len(observations), _OBSERVATIONS_AT_ONCE):
            weights, vertices, _ = self._compact_gaps(
                observations[start : start + _OBSERVATIONS_AT_ONCE]
            )
            # The first of the other vertices stands for all, if there is one.
            codes = np.append(vertices, min(set(range(len(vertices) + 1)) - set(vertices)))
            order = np.argsort(codes)[: len(self._family.vocabulary)]
            found.append(codes[order][likeliest(weights[:, order])])
        return np.concatenate(found)

    def _compact_gaps(
        self, observations: list[Observation]
    ) -> tuple[FloatArray, list[int], FloatArray]:
        vocabulary, counts_copies = self._family.vocabulary, self._counts_copies
        # Two unknown labels must not make their paths look equal.
        encoded = vocabulary.extended(observations).encode(observations)
        codes = np.unique(encoded.entries).tolist() if counts_copies else []
        filler = self._make_filler([code for code in codes if 0 <= code < len(vocabulary)])
        data = Corpus(encoded)
        # Sampling stands in for a sum here. A fixed seed makes it a function of the observation.
        generator = np.random.default_rng(0)
        start, stream = generator.bit_generator.state, Stream(generator)
        rows, log_means = [], np.empty(len(data))
        for i in range(len(data)):
            generator.bit_generator.state = start
            rows.append(filler.fill(data, i, counts_copies, stream))
            log_means[i] = filler.log_mean_weight
        return np.concatenate(rows), filler.vertices, log_means

    def hidden_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row for each entry, with the probabilities when it alone is hidden."""
        if self._family.is_custom:
            return self.gap_proba([gapped for x in observations for gapped in hide_each(x)])
        filler, twins = self._make_filler([]), self.twins(observations)
        data = Corpus(self._family.vocabulary.encode(observations))
        proba, cells = self._expand(filler.hide_each(data, twins), filler.vertices), twins.tocoo()
        proba[cells.row, cells.col] *= 1 + cells.data
        return _normalised(proba)

    def twins(self, observations: list[Observation]) -> Any:
        """Return the result of ``count_twins``, or zeros where copies do not count."""
        if self._counts_copies:
            return count_twins(observations, self._family.vocabulary)
        n_entries = sum(len(path) for x in observations for path in x)
        return sparse.csr_array((n_entries, len(self._family.vocabulary)))

    def _log_copies(self, observation: Observation) -> float:
        """Return the log of the factor that a listed observation has beside its probability."""
        return log_copies(observation) if self._counts_copies else 0

    def _make_filler(self, vertices: list[int]) -> GapFiller:
        modes = Corpus(Encoded.from_coded(self._modes))
        return GapFiller(self._family.make_space(), modes, self._gammas, vertices)

    def _expand(self, compact: FloatArray, vertices: list[int]) -> FloatArray:
        columns = np.full(len(self._family.vocabulary), len(vertices))
        columns[vertices] = np.arange(len(vertices))
        return compact.take(columns, axis=1)

    def _by_listing(self, observation: Observation) -> FloatArray:
        distances = partial(self._family.distances, modes=self._modes)
        labels = self._family.vocabulary.labels
        return gap_proba_by_listing(observation, labels, distances, self._gammas, self._log_copies)


def _normalised(weights: FloatArray) -> FloatArray:
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
