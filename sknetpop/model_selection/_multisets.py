"""Score every model of paths on one sample space: multisets of paths."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from math import lgamma, log
from typing import Any

import numpy as np
from scipy.special import logsumexp

from sknetpop._core.base import model_tags
from sknetpop._core.typing import FloatArray, Observation, Path

Order = tuple[Path, ...]

# Scoring one order costs about the square of the entries. This much work is spent on each
# observation, but within these numbers of orders. All orders of six paths are 720.
_WORK, _MIN_ORDERS, _MAX_ORDERS = 200_000, 16, 720
# Half of the orders come from this many rounds of search, and half are drawn at random.
_N_ROUNDS = 4
_OBSERVATIONS_AT_ONCE = 100


def multiset_scores(model: Any, observations: list[Observation]) -> FloatArray | float:
    """Return the log probability of each observation's paths in any order, or NaN."""
    tags = model_tags(model)
    if not tags.has_likelihood or tags.sample_space == "graphs":
        return np.nan
    if tags.sample_space == "multisets":
        return model.score_samples(observations)
    if tags.ignores_order:
        return model.score_samples(observations) + list(map(_log_n_orders, observations))
    sums, scores = map(_SumOverOrders, observations), []
    while batch := list(islice(sums, _OBSERVATIONS_AT_ONCE)):
        for step in range(_N_ROUNDS + 2):
            wanted = [x.next_orders(step) for x in batch]
            if any(wanted):
                found = iter(model.score_samples(list(chain.from_iterable(wanted))))
                for total, orders in zip(batch, wanted, strict=True):
                    total.record(step, orders, list(islice(found, len(orders))))
        scores += [x.result() for x in batch]
    return np.array(scores)


def _log_n_orders(observation: Observation) -> float:
    return lgamma(len(observation) + 1) - sum(lgamma(n + 1) for n in Counter(observation).values())


class _SumOverOrders:
    """The likeliest orders count once each, and random ones stand for the rest without bias."""

    def __init__(self, observation: Observation) -> None:
        self._given, self._log_count = tuple(observation), _log_n_orders(observation)
        work = _WORK // sum(map(len, observation)) ** 2
        self._budget = min(max(work, _MIN_ORDERS), _MAX_ORDERS)
        self._is_listed = self._log_count < log(self._budget + 0.5)
        self._known: dict[Order, float] = {}
        self._sampled: list[float] = []

    def next_orders(self, step: int) -> list[Order]:
        if step == 0:
            return list(_all_orders(Counter(self._given))) if self._is_listed else [self._given]
        if self._is_listed:
            return []
        found = self._near_the_best() if step <= _N_ROUNDS else self._at_random()
        return list(islice(found, self._budget // 2 // (_N_ROUNDS if step <= _N_ROUNDS else 1)))

    def record(self, step: int, orders: list[Order], scores: list[float]) -> None:
        if step <= _N_ROUNDS:
            self._known.update(zip(orders, scores, strict=True))
        else:
            self._sampled = scores

    def result(self) -> float:
        terms = list(self._known.values())
        if self._sampled:
            log_rest = self._log_count + np.log1p(-len(terms) * np.exp(-self._log_count))
            terms.append(log_rest + logsumexp(self._sampled) - log(len(self._sampled)))
        return min(float(logsumexp(terms)), 0.0)

    def _near_the_best(self) -> Iterator[Order]:
        """Move one path of the best orders so far, by short distances first."""
        seen, n = set(self._known), len(self._given)
        for order in sorted(self._known, key=self._known.__getitem__, reverse=True):
            for i, j in (
                (i, i + distance) for distance in range(1, n) for i in range(n - distance)
            ):
                for middle in (*order[i + 1 : j + 1], order[i]), (order[j], *order[i:j]):
                    if (moved := (*order[:i], *middle, *order[j + 1 :])) not in seen:
                        seen.add(moved)
                        yield moved

    def _at_random(self) -> Iterator[Order]:
        generator = np.random.default_rng(0)
        while True:
            order = tuple(self._given[k] for k in generator.permutation(len(self._given)))
            if order not in self._known:
                yield order


def _all_orders(left: Counter[Path]) -> Iterator[Order]:
    if len(left) == 1:
        yield tuple(left.elements())
        return
    for path in left:
        yield from ((path, *rest) for rest in _all_orders(left - Counter([path])))
