"""Simulate observations from one draw of the topic model."""

from collections import defaultdict

import numpy as np

from sknetpop._core.typing import Coded, FloatArray
from sknetpop.cluster._topics._insertions import SHARED_WEIGHT
from sknetpop.cluster._topics._sampler import TopicDraw


class TopicSimulator:
    def __init__(
        self, draw: TopicDraw, frequencies: FloatArray, generator: np.random.Generator
    ) -> None:
        self._draw, self._generator = draw, generator
        self._vertex_law = frequencies.cumsum()
        self._base = len(frequencies) + 2
        self._cumulative = np.append(0, draw.counts.cumsum())
        self._urns: dict[int, list[int]] = defaultdict(list)

    def observation(self, n_paths: int) -> Coded:
        self._urns.clear()
        alphas = self._draw.alphas.cumsum()
        routines: list[int] = []
        for j in range(n_paths):
            target = self._generator.random() * (j + alphas[-1])
            routines.append(routines[int(target)] if target < j else self._pick(alphas))
        return tuple(self._path(k) for k in routines)

    def _pick(self, cumulative: FloatArray) -> int:
        return int(cumulative[:-1].searchsorted(self._generator.random() * cumulative[-1]))

    def _path(self, k: int) -> tuple[int, ...]:
        path: list[int] = []
        while not path:
            for vertex in (*self._draw.prototypes[k], None):
                while self._generator.random() < self._draw.inserts[k]:
                    path.append(self._insertion(path, len(self._draw.own_weights) - 1))
                if vertex is not None and self._generator.random() < self._draw.keeps[k]:
                    path.append(vertex)
        return tuple(path)

    def _insertion(self, path: list[int], level: int) -> int:
        """Copy one of the observation's earlier draws in this context, or draw from the prior."""
        base = self._base
        second, first = [base - 1, base - 1, *path[-2:]][-2:]
        context = (level * base + second * (level > 1)) * base + first * (level > 0)
        urn = self._urns[context]
        target = self._generator.random() * (len(urn) + self._draw.own_weights[level])
        if target < len(urn):
            urn.append(urn[int(target)])
        elif self._generator.random() < self._draw.lower_shares[level]:
            urn.append(self._insertion(path, level - 1))
        else:
            urn.append(self._from_population(context))
        return urn[-1]

    def _from_population(self, context: int) -> int:
        ends = self._draw.keys.searchsorted([context * self._base, (context + 1) * self._base])
        low, high = self._cumulative[ends]
        target = low + self._generator.random() * (high - low + SHARED_WEIGHT)
        if target >= high:
            return self._pick(self._vertex_law)
        return int(self._draw.keys[self._cumulative.searchsorted(target, "right") - 1] % self._base)
