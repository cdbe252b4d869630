"""Importance samples of the orders of an observation's paths, under a mixture of SIS laws."""

from collections.abc import Sequence
from dataclasses import replace
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from sknetpop._core.base import OrderSamples, WeightedOrder
from sknetpop._core.encoding import Encoded
from sknetpop._core.missing import fill_gaps
from sknetpop._core.runtime import Stream
from sknetpop._core.typing import Coded, Observation
from sknetpop.distances._api import Geometry, distance_matrix
from sknetpop.distributions._family import SphericalFamily
from sknetpop.distributions._gaps._predictive import SphericalPredictive
from sknetpop.distributions._orders._annealing import OrderAnnealer

# The number of independent samples. Their spread gives the standard error of the sum.
_N_SAMPLES = 8
# Orders are drawn only from this many laws, those that suit the observation best. The estimate is
# unbiased with any choice.
_MAX_GUIDES = 3


class OrderGuide(NamedTuple):
    """One SIS law of the mixture. ``log_scale`` is log(its weight in the mixture / its Z)."""

    mode: Coded
    gamma: float
    log_scale: float


def likely_orders(
    family: SphericalFamily, guides: Sequence[OrderGuide], observation: Observation
) -> OrderSamples:
    """Draw importance samples of the orders of an observation's paths.

    A sample holds one order from each of the best guides. Each order's weight is multiplied by its
    guide's share of their total probability at that order, so that no order is counted twice.
    """
    assert isinstance(family.distance, Geometry)
    unordered = replace(family, distance=family.distance._replace(ordered=False))
    guides = _best_guides(unordered, guides, observation)
    modes = [guide.mode for guide in guides]
    gammas = np.array([guide.gamma for guide in guides])
    log_scales = np.array([guide.log_scale for guide in guides])
    log_n_orders = lgamma(len(observation) + 1)

    space = family.make_space()
    # Sampling replaces a sum here. A fixed seed makes the result a function of the observation.
    stream = Stream(np.random.default_rng(0))
    samples: OrderSamples = [[] for _ in range(_N_SAMPLES)]
    for k, guide in enumerate(guides):
        filled = _fill_with_likeliest(unordered, guide, observation)
        annealer = OrderAnnealer(space, guide.mode, filled, stream)
        # Each entry of overlap takes 2 off the distance.
        runs = [annealer.run(strength=2 * guide.gamma) for _ in samples]
        orders = [[observation[j] for j in order] for order, _ in runs]
        run_log_weights = np.array([log_weight for _, log_weight in runs])

        distances = family.distances(orders, modes)
        log_shares = log_softmax(log_scales - gammas * distances, axis=1)[:, k]
        log_weights = log_n_orders + log_shares + run_log_weights
        for sample, order, log_weight in zip(samples, orders, log_weights, strict=True):
            sample.append(WeightedOrder(order, log_weight))
    return samples


def _best_guides(
    unordered: SphericalFamily, guides: Sequence[OrderGuide], observation: Observation
) -> list[OrderGuide]:
    """Return the guides that give the most probability to their own best order of the paths."""
    modes = Encoded.from_coded([guide.mode for guide in guides])
    encoded = Encoded.from_coded([unordered.vocabulary.code(observation)])
    # The matching distance is the least edit distance over all orders.
    least_distances = distance_matrix(modes, encoded, unordered.distance)[:, 0]
    gammas = np.array([guide.gamma for guide in guides])
    log_scales = np.array([guide.log_scale for guide in guides])
    ranking = np.argsort(gammas * least_distances - log_scales, kind="stable")
    return [guides[k] for k in ranking[:_MAX_GUIDES]]


def _fill_with_likeliest(
    unordered: SphericalFamily, guide: OrderGuide, observation: Observation
) -> Coded:
    """Fill the gaps, since a missing entry can be what links its path to one of the mode's."""
    vocabulary = unordered.vocabulary
    predictive = SphericalPredictive(unordered, [guide.mode], [np.array([guide.gamma])])
    labels = (vocabulary.labels[code] for code in predictive.gap_codes([observation]))
    return vocabulary.code(fill_gaps(observation, labels))
