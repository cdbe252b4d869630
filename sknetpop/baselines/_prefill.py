"""Fill the gaps of training data, for the estimators that can only learn from complete paths."""

import zlib
from collections import Counter
from typing import Any

import numpy as np

from sknetpop._core.missing import count_gaps, fill_gaps
from sknetpop._core.typing import Coded, FloatArray, Observation, Observations
from sknetpop._core.validation import check_training_data, like_input
from sknetpop.baselines._markov import MarkovBaseline


def with_likeliest_labels(X: Observations, weights: FloatArray, vertices: Any) -> Observations:
    """Fill each gap with its likeliest label, which suits an estimate of a typical observation."""
    observations = check_training_data(X)
    if not any(map(count_gaps, observations)):
        return X
    return _tuned_chain(X, weights, vertices).predict(X)


def with_drawn_labels(X: Observations, weights: FloatArray, vertices: Any) -> Observations:
    """Fill each gap with a draw, which keeps the expected counts of the rarer steps.

    The seed comes from the observation itself, so the order of the rows has no effect.
    """
    observations = check_training_data(X)
    if not any(map(count_gaps, observations)):
        return X
    chain = _tuned_chain(X, weights, vertices)
    vocabulary = chain._vocabulary
    n_seen: Counter[Coded] = Counter()
    filled: list[Observation] = []
    for batch in chain._batches(observations, map(count_gaps, observations)):
        rows = iter(chain._gap_proba(batch))
        for observation in batch:
            coded = vocabulary.code(observation)
            n_seen[coded] += 1
            generator = np.random.default_rng([zlib.crc32(repr(coded).encode()), n_seen[coded]])
            codes = (generator.choice(len(vocabulary), p=row) for row in rows)
            filled.append(fill_gaps(observation, (vocabulary.labels[code] for code in codes)))
    return like_input(filled, X)


def _tuned_chain(X: Observations, weights: FloatArray, vertices: Any) -> MarkovBaseline:
    return MarkovBaseline("auto", adapt=True, vertices=vertices).fit(X, sample_weight=weights)
