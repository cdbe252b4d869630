"""Choose the order, the smoothing and the prior weight of a Markov chain, in two stages.

The first stage predicts each entry from those before it, by a chain that was counted without the
entry's own observation. A chain is a table of counts, so this leave-one-out cross-validation needs
no refit, and its cost does not depend on the number of vertices.

The second stage searches from there for the settings that best predict a hidden entry from both
sides. That is the task on which the chain is scored, and it often needs more smoothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_softmax

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.folds import DistinctObservations
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.baselines._contexts import ContextChain
from sknetpop.baselines._windows import Windows, number_pairs, preceding

# The ranges of the count that smoothing adds to a context in all, and of the prior weight.
_SHRINKAGE_RANGE, _PRIOR_WEIGHT_RANGE = (0.01, 1e5), (0.05, 1e5)
_FIRST_SHRINKAGES = 5, 50, 500, 5000
# Both have a weak log-normal prior, which settles them where the data are few or all alike.
_TYPICAL_COUNT, _LOG_COUNT_SD = 5.0, 2.0
# The mean log loss must fall by this much for each further order, which slows predictions down.
_COST_OF_AN_ORDER = 0.001
# Any change of the settings must lower it by this much.
_LEAST_GAIN = 1e-4
# The first stage ends after this many orders in a row without a gain.
_PATIENCE = 3
# The first stage judges an even sample of at most this many entries. All entries are counted.
_MAX_JUDGED = 50_000
# The second stage hides as many entries as this many lookups of a count allow, within these bounds.
# If it cannot afford the fewest, the result of the first stage stands.
_LOOKUPS, _FEWEST_HIDDEN, _MOST_HIDDEN = 2_000_000, 100, 8000
_MAX_FOLDS = 10
# The second stage multiplies or divides a count by the first factor, and at last by the second.
_COARSE_STEP, _FINE_STEP = 2.5, 1.4


@dataclass(frozen=True)
class Settings:
    order: int
    smoothing: float
    #: It is infinite for a chain that does not adapt.
    prior_weight: float


@dataclass(frozen=True)
class SearchSpace:
    """The orders to choose from, and the other settings, which are None where they are free."""

    n_vertices: int
    orders: Sequence[int]
    smoothing: float | None
    prior_weight: float | None

    def penalised_mean(self, settings: Settings, total_loss: float, n_entries: float) -> float:
        """Add minus the log prior density of the settings to a total log loss, and average it.

        Each further order is less likely by a factor of e.
        """
        counts = []
        if self.smoothing is None:
            counts.append(settings.smoothing * self.n_vertices)
        if self.prior_weight is None:
            counts.append(settings.prior_weight)
        deviations = np.log(np.divide(counts, _TYPICAL_COUNT)) / _LOG_COUNT_SD
        penalty = deviations @ deviations / 2 + settings.order
        return float((total_loss + penalty) / n_entries + _COST_OF_AN_ORDER * settings.order)


def choose_settings(data: Encoded, weights: FloatArray, space: SearchSpace) -> Settings:
    """Return the settings of the space that predict held-out entries best."""
    if len(space.orders) == 1 and space.smoothing is not None and space.prior_weight is not None:
        return Settings(space.orders[0], space.smoothing, space.prior_weight)
    deck = DistinctObservations.from_rows(data.to_coded(), weights)
    distinct = Encoded.from_coded(deck.observations)
    starts = [_best_for_next_entries(distinct, deck, space)]
    # Order 1 is the lowest that looks at both neighbours, and it often has an optimum of its own.
    if 1 in space.orders and starts[0].order != 1:
        starts.append(_best_for_next_entries(distinct, deck, replace(space, orders=[1])))
    return _best_for_hidden_entries(distinct, deck, space, starts)


class ContextCounts(NamedTuple):
    """For each judged entry: how often its context occurs, and how often with the entry's label.

    All four are 0 where the context holds a gap, so that the shorter context decides.
    """

    #: In the other observations.
    shared_total: FloatArray
    shared_matching: FloatArray
    #: In the rest of the entry's own observation.
    own_total: FloatArray
    own_matching: FloatArray


def _best_for_next_entries(
    data: Encoded, deck: DistinctObservations, space: SearchSpace
) -> Settings:
    judged = _evenly(np.flatnonzero(data.entries != GAP), _MAX_JUDGED)
    entry_weights = np.repeat(deck.weights, data.sizes)[judged]
    all_counts = _count_contexts(data, deck, space.n_vertices, judged)
    levels: list[ContextCounts] = []
    best, least_loss = Settings(space.orders[0], 0, 0), np.inf
    for order in space.orders:
        while len(levels) <= order:
            levels.append(next(all_counts))
        settings, loss = _tune_counts(levels, entry_weights, space)
        if loss < least_loss - _LEAST_GAIN:
            best, least_loss = settings, loss
        elif order >= best.order + _PATIENCE:
            break
    return best


def _evenly(items: IntArray, most: int) -> IntArray:
    """Return at most so many items, spread over all of them but at no fixed period."""
    if len(items) <= most:
        return items
    return np.sort(np.random.default_rng(0).choice(items, most, replace=False))


def _count_contexts(
    data: Encoded, deck: DistinctObservations, n_vertices: int, judged: IntArray
) -> Iterator[ContextCounts]:
    """Yield the counts for contexts of 0, 1, 2 and more entries."""
    owners = np.repeat(np.arange(len(data)), data.sizes)
    entry_weights, left_out = deck.weights[owners], deck.copy_weights[owners]
    is_complete = data.entries != GAP

    def count(keys: IntArray) -> tuple[FloatArray, FloatArray]:
        """Count each judged entry's key in the other observations, and in the rest of its own."""
        own_keys = number_pairs(keys, owners)
        everywhere = np.bincount(keys, np.where(is_complete, entry_weights, 0))[keys]
        own = np.bincount(own_keys, is_complete)[own_keys]
        shared = np.maximum(everywhere - left_out * own, 0)
        return np.where(is_complete, shared, 0)[judged], np.where(is_complete, own - 1, 0)[judged]

    contexts: IntArray = np.zeros(len(owners), dtype=np.int64)
    length = 0
    while True:
        shared_total, own_total = count(contexts)
        shared_matching, own_matching = count(number_pairs(contexts, data.entries - GAP))
        yield ContextCounts(shared_total, shared_matching, own_total, own_matching)
        length += 1
        earlier = preceding(data, length, n_vertices)
        is_complete &= earlier != GAP
        contexts = number_pairs(contexts, earlier - GAP)


def _tune_counts(
    levels: list[ContextCounts], entry_weights: FloatArray, space: SearchSpace
) -> tuple[Settings, float]:
    """Tune a chain with these contexts. Return its settings, and its penalised mean log loss."""

    def settings_at(log_counts: FloatArray) -> Settings:
        shrinkage, prior_weight = np.exp(log_counts).tolist()
        return Settings(
            order=len(levels) - 1,
            smoothing=space.smoothing or shrinkage / space.n_vertices,
            prior_weight=space.prior_weight or prior_weight,
        )

    def loss(log_counts: FloatArray) -> float:
        settings = settings_at(log_counts)
        total = np.sum(entry_weights * np.log(_chances(levels, space.n_vertices, settings)))
        return space.penalised_mean(settings, -total, entry_weights.sum())

    # The loss is flat where the smoothing is small beside the counts, so the start matters.
    starts = [np.log([shrinkage, _TYPICAL_COUNT]) for shrinkage in _FIRST_SHRINKAGES]
    best = minimize(
        loss,
        min(starts, key=loss),
        bounds=np.log([_SHRINKAGE_RANGE, _PRIOR_WEIGHT_RANGE]),
        options={"eps": 1e-5, "ftol": 1e-6},
    )
    return settings_at(best.x), best.fun


def _chances(levels: list[ContextCounts], n_vertices: int, settings: Settings) -> FloatArray:
    """Return the probability of each judged entry, by the recursion of ``ContextChain``."""
    shrinkage, weight = settings.smoothing * n_vertices, settings.prior_weight
    chances = np.full(len(levels[0].shared_total), 1 / n_vertices)
    for level in levels:
        chances = (level.shared_matching + shrinkage * chances) / (level.shared_total + shrinkage)
    if weight < np.inf:
        chances = (levels[-1].own_matching + weight * chances) / (levels[-1].own_total + weight)
    return np.maximum(chances, np.finfo(float).tiny)


class HeldOutFold(NamedTuple):
    #: It was counted without the held-out observations.
    chain: ContextChain
    observations: Corpus
    is_hidden: NDArray[np.bool_]
    #: The true code and the weight of each hidden entry.
    truth: IntArray
    weights: FloatArray

    def loss(self, settings: Settings) -> float:
        """Return the weighted sum of the log losses."""
        self.chain.configure(settings.order, settings.smoothing, settings.prior_weight)
        log_proba = log_softmax(self.chain.hide(self.observations, self.is_hidden), axis=1)
        return -float(self.weights @ log_proba[np.arange(len(self.truth)), self.truth])


def _best_for_hidden_entries(
    data: Encoded, deck: DistinctObservations, space: SearchSpace, starts: list[Settings]
) -> Settings:
    """From each start, change one setting at a time, for as long as that lowers the loss."""
    start = starts[0]
    n_hidden = min(_LOOKUPS // (space.n_vertices * (start.order + 2) ** 2), _MOST_HIDDEN)
    orders = [order for order in space.orders if order <= 2 * start.order + 1]
    folds = []
    if n_hidden >= _FEWEST_HIDDEN:
        folds = _hold_out(data, deck, space.n_vertices, max(orders), n_hidden)
    if not folds:
        return start
    total_weight = sum(fold.weights.sum() for fold in folds)

    @cache
    def loss(settings: Settings) -> float:
        total = sum(fold.loss(settings) for fold in folds)
        return space.penalised_mean(settings, total, total_weight)

    def descend(best: Settings, step: float, allowed_orders: list[int]) -> Settings:
        while True:
            neighbours = _neighbours(best, step, space, allowed_orders)
            better = next((x for x in neighbours if loss(x) < loss(best) - _LEAST_GAIN), None)
            if better is None:
                return best
            best = better

    # Only the first start may change its order. The others would mostly arrive at the same place.
    optima = [descend(start, _COARSE_STEP, orders)]
    optima += [descend(other, _COARSE_STEP, []) for other in starts[1:]]
    return descend(min(optima, key=loss), _FINE_STEP, orders)


def _neighbours(
    settings: Settings, step: float, space: SearchSpace, orders: list[int]
) -> Iterator[Settings]:
    for factor in (step, 1 / step):
        if space.smoothing is None:
            shrinkage = np.clip(settings.smoothing * space.n_vertices * factor, *_SHRINKAGE_RANGE)
            yield replace(settings, smoothing=float(shrinkage / space.n_vertices))
        if space.prior_weight is None:
            weight = np.clip(settings.prior_weight * factor, *_PRIOR_WEIGHT_RANGE)
            yield replace(settings, prior_weight=float(weight))
    stride = 1 + settings.order // 4
    for order in (settings.order - stride, settings.order + stride):
        if order in orders:
            yield replace(settings, order=order)


def _hold_out(
    data: Encoded, deck: DistinctObservations, n_vertices: int, order: int, n_hidden: int
) -> list[HeldOutFold]:
    """Make folds until they hide ``n_hidden`` entries, or all that there are."""
    folds = []
    for training, held_out in deck.deal(min(_MAX_FOLDS, deck.n_copies.sum())):
        if n_hidden <= 0 or not training.any():
            break
        # Each observation that is read costs time, so only some of a large fold are.
        n_read = 2 * n_hidden // int(data.sizes.mean()) + _FEWEST_HIDDEN
        chosen = _evenly(np.flatnonzero(held_out), n_read)
        observations = data.take(chosen)
        hidden = _evenly(np.flatnonzero(observations.entries != GAP), n_hidden)
        if len(hidden) == 0:
            continue
        is_hidden = np.zeros(len(observations.entries), dtype=bool)
        is_hidden[hidden] = True
        counted = np.flatnonzero(training)
        windows = Windows.count(data.take(counted), training[counted], n_vertices, order, 1.0)
        folds.append(
            HeldOutFold(
                chain=windows.chain(np.inf),
                observations=Corpus(observations),
                is_hidden=is_hidden,
                truth=observations.entries[hidden],
                weights=np.repeat(held_out[chosen], observations.sizes)[hidden],
            )
        )
        n_hidden -= len(hidden)
    return folds
