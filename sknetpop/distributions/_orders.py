"""The orders of an observation's paths that matter under a mixture of SIS laws."""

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
from sknetpop.distributions._order_annealing import OrderAnnealer
from sknetpop.distributions._predictive import SphericalPredictive

_N_SAMPLES = 8
# Only the laws that suit an observation best guide its orders. The result is unbiased with any.
_MAX_GUIDES = 3


class Guide(NamedTuple):
    """One law of the mixture. ``log_scale`` is the log of its weight over its constant Z."""

    mode: Coded
    gamma: float
    log_scale: float


def likely_orders(
    family: SphericalFamily, guides: Sequence[Guide], observation: Observation
) -> OrderSamples:
    """Draw importance samples of the orders.

    A sample holds one order from each guide. An order counts by its guide's share of the mixture's
    probability there, so that no order is counted twice.
    """
    space, coded = family.make_space(), family.vocabulary.code(observation)
    modes = Encoded.from_coded([guide.mode for guide in guides])
    gammas = np.array([guide.gamma for guide in guides])
    log_scales = np.array([guide.log_scale for guide in guides])
    assert isinstance(family.distance, Geometry)
    in_any_order = family.distance._replace(ordered=False)
    least_distances = distance_matrix(modes, Encoded.from_coded([coded]), in_any_order)[:, 0]
    chosen = np.argsort(gammas * least_distances - log_scales, kind="stable")[:_MAX_GUIDES]

    # Sampling stands in for a sum here. A fixed seed makes it a function of the observation.
    stream = Stream(np.random.default_rng(0))
    samples: OrderSamples = [[] for _ in range(_N_SAMPLES)]
    for rank, k in enumerate(chosen):
        # An entry that is missing can still tie its path to one of the mode's.
        filler = SphericalPredictive(
            replace(family, distance=in_any_order), [guides[k].mode], [gammas[[k]]]
        )
        labels = (family.vocabulary.labels[code] for code in filler.gap_codes([observation]))
        filled = family.vocabulary.code(fill_gaps(observation, labels))
        annealer = OrderAnnealer(space, guides[k].mode, filled, stream)
        runs = [annealer.run(2 * gammas[k]) for _ in samples]
        orders = [[observation[j] for j in order] for order, _ in runs]
        distances = family.distances(orders, [guides[other].mode for other in chosen])
        log_shares = log_softmax(log_scales[chosen] - gammas[chosen] * distances, axis=1)[:, rank]
        log_weights = lgamma(len(observation) + 1) + log_shares + [weight for _, weight in runs]
        for sample, order, log_weight in zip(samples, orders, log_weights, strict=True):
            sample.append(WeightedOrder(order, log_weight))
    return samples
