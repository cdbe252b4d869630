"""The probabilities of missing entries, averaged over draws of the mode and gamma."""

from functools import partial

import numpy as np
from scipy import sparse

from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.missing import gap_proba_by_listing, hide_each, likeliest
from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, FloatArray, IntArray, Observation
from sknetpop.distributions._family import SphericalFamily
from sknetpop.distributions._gaps._duplicate_paths import count_duplicates, log_duplicate_factor
from sknetpop.distributions._gaps._filler import GapFiller

# ``gap_codes`` takes this many observations at a time, which limits the memory for its weights.
_BATCH_SIZE = 50


class SphericalPredictive:
    """Predicts entries from equally weighted draws of the mode and gamma.

    Parameters
    ----------
    family : SphericalFamily
        The sample space and the distance.
    modes : list of coded observations
        The distinct modes that were drawn.
    gammas : list of arrays
        ``gammas[k]`` holds the draws of gamma that go with ``modes[k]``.
    is_law : bool, default=True
        If false, a filling is weighted by its distance alone, without SIM's duplicate factor.
    """

    def __init__(
        self,
        family: SphericalFamily,
        modes: list[Coded],
        gammas: list[FloatArray],
        is_law: bool = True,
    ) -> None:
        self._family = family
        self._modes = modes
        self._gammas = gammas
        self._counts_duplicates = is_law and not family.ordered

    def gap_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row for each gap, in reading order, with its probability of each vertex."""
        if self._family.is_custom:
            return np.concatenate([self._try_every_filling(x) for x in observations])
        proba, _ = self.weigh_gaps(observations)
        return proba

    def weigh_gaps(self, observations: list[Observation]) -> tuple[FloatArray, FloatArray]:
        """Return ``gap_proba``, and the log of the mean weight of each observation's fillings.

        A filling's weight is exp(2 * gamma * overlap), times the part of the duplicate factor that
        involves paths with gaps. The mean is defined only if there is one mode and one gamma, and
        only for an observation with gaps.
        """
        weights, vertices, log_mean_weights = self._compact_weights(observations)
        return _normalise_rows(self._expand_columns(weights, vertices)), log_mean_weights

    def gap_codes(self, observations: list[Observation]) -> IntArray:
        """Return the code of each gap's likeliest vertex, without a column for every vertex."""
        if self._family.is_custom:
            return likeliest(self.gap_proba(observations))
        found = []
        for start in range(0, len(observations), _BATCH_SIZE):
            weights, vertices, _ = self._compact_weights(observations[start : start + _BATCH_SIZE])
            # The other vertices are equally likely, so the first of them stands for the last
            # column. If there is none, its code is past the vocabulary and is cut off.
            first_other = min(set(range(len(vertices) + 1)) - set(vertices))
            codes = np.append(vertices, first_other)
            # Sorting the columns gives a tie to the lowest code.
            order = np.argsort(codes)[: len(self._family.vocabulary)]
            found.append(codes[order][likeliest(weights[:, order])])
        return np.concatenate(found)

    def hidden_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row for each entry, with each vertex's probability if it alone is hidden."""
        if self._family.is_custom:
            return self.gap_proba([gapped for x in observations for gapped in hide_each(x)])
        filler = self._make_filler(extra_vertices=[])
        duplicates = self.twins(observations)
        data = Corpus(self._family.vocabulary.encode(observations))
        weights = self._expand_columns(filler.hide_each(data, duplicates), filler.vertices)
        # A path that joins c equal ones multiplies the duplicate factor by c + 1.
        cells = duplicates.tocoo()
        weights[cells.row, cells.col] *= 1 + cells.data
        return _normalise_rows(weights)

    def twins(self, observations: list[Observation]) -> sparse.csr_array:
        """Return the result of ``count_duplicates``, or zeros if duplicates do not matter."""
        if self._counts_duplicates:
            return count_duplicates(observations, self._family.vocabulary)
        n_entries = sum(len(path) for x in observations for path in x)
        return sparse.csr_array((n_entries, len(self._family.vocabulary)))

    def _compact_weights(
        self, observations: list[Observation]
    ) -> tuple[FloatArray, list[int], FloatArray]:
        """Return the gaps' weights, the vertices of their columns, and the log mean weights.

        A last column holds the weight of each vertex that has no column of its own.
        """
        vocabulary = self._family.vocabulary
        # Unknown labels get distinct codes, so that they do not make different paths look equal.
        encoded = vocabulary.extended(observations).encode(observations)
        extra_vertices = []
        if self._counts_duplicates:
            codes = np.unique(encoded.entries).tolist()
            extra_vertices = [code for code in codes if 0 <= code < len(vocabulary)]
        filler = self._make_filler(extra_vertices)
        data = Corpus(encoded)

        # Sampling may replace a sum. Each observation starts from the same random state, so that
        # its result does not depend on the call or on the observations before it.
        generator = np.random.default_rng(0)
        first_state = generator.bit_generator.state
        stream = Stream(generator)
        weights = []
        log_mean_weights = np.empty(len(data))
        for i in range(len(data)):
            generator.bit_generator.state = first_state
            weights.append(filler.fill(data, i, self._counts_duplicates, stream))
            log_mean_weights[i] = filler.log_mean_weight
        return np.concatenate(weights), filler.vertices, log_mean_weights

    def _make_filler(self, extra_vertices: list[int]) -> GapFiller:
        modes = Corpus(Encoded.from_coded(self._modes))
        return GapFiller(self._family.make_space(), modes, self._gammas, extra_vertices)

    def _expand_columns(self, compact: FloatArray, vertices: list[int]) -> FloatArray:
        """Give every vertex a column, by repeating the last one for those not in ``vertices``."""
        columns = np.full(len(self._family.vocabulary), len(vertices))
        columns[vertices] = np.arange(len(vertices))
        return compact.take(columns, axis=1)

    def _try_every_filling(self, observation: Observation) -> FloatArray:
        distances = partial(self._family.distances, modes=self._modes)
        labels = self._family.vocabulary.labels
        return gap_proba_by_listing(
            observation, labels, distances, self._gammas, self._log_duplicate_factor
        )

    def _log_duplicate_factor(self, observation: Observation) -> float:
        return log_duplicate_factor(observation) if self._counts_duplicates else 0


def _normalise_rows(weights: FloatArray) -> FloatArray:
    """Scale each row to sum to 1, in place."""
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
