"""Simulate observations from one draw of the topic model.

An observation's own proportions and laws are never drawn. Each is a Pólya urn instead: the next
value copies an earlier one, or else comes from the prior, with a chance that follows its weight.
"""

from collections import defaultdict

import numpy as np

from sknetpop._core.typing import Coded, FloatArray
from sknetpop.cluster._topics._insertions import SHARED_WEIGHT, key_base
from sknetpop.cluster._topics._routine import MAX_CONTEXT_LENGTH
from sknetpop.cluster._topics._sampler import TopicDraw


class TopicSimulator:
    """``frequencies`` is the prior mean of the population's insertion laws."""

    def __init__(
        self, draw: TopicDraw, frequencies: FloatArray, generator: np.random.Generator
    ) -> None:
        self._draw = draw
        self._generator = generator
        self._base = key_base(len(frequencies))
        self._cumulative_frequencies = frequencies.cumsum()
        self._cumulative_counts = np.append(0, draw.counts.cumsum())
        # The observation's insertions so far, by context.
        self._urns: dict[int, list[int]] = defaultdict(list)

    def observation(self, n_paths: int) -> Coded:
        """Draw a routine for each path, and then the paths."""
        self._urns.clear()
        cumulative_alphas = self._draw.alphas.cumsum()
        routines: list[int] = []
        for n_earlier in range(n_paths):
            target = self._generator.random() * (n_earlier + cumulative_alphas[-1])
            if target < n_earlier:
                routines.append(routines[int(target)])
            else:
                routines.append(self._pick(cumulative_alphas))
        return tuple(self._path(k) for k in routines)

    def _pick(self, cumulative: FloatArray) -> int:
        """Draw an index, given the running sums of the weights."""
        return int(cumulative[:-1].searchsorted(self._generator.random() * cumulative[-1]))

    def _path(self, k: int) -> tuple[int, ...]:
        top_level = len(self._draw.own_weights) - 1
        path: list[int] = []
        while not path:
            # None stands for the end of the prototype, before which entries are inserted too.
            for vertex in (*self._draw.prototypes[k], None):
                while self._generator.random() < self._draw.inserts[k]:
                    path.append(self._insertion(path, top_level))
                if vertex is not None and self._generator.random() < self._draw.keeps[k]:
                    path.append(vertex)
        return tuple(path)

    def _context(self, path: list[int], level: int) -> int:
        """Return the key of the next entry, as ``cell_keys`` spells it, without its last digit."""
        key = level
        for back in range(MAX_CONTEXT_LENGTH, 0, -1):
            key *= self._base
            if back <= level:
                key += path[-back] if back <= len(path) else self._base - 1
        return key

    def _insertion(self, path: list[int], level: int) -> int:
        """Copy one of the observation's earlier draws in this context, or draw from the prior."""
        context = self._context(path, level)
        urn = self._urns[context]
        target = self._generator.random() * (len(urn) + self._draw.own_weights[level])
        if target < len(urn):
            vertex = urn[int(target)]
        elif self._generator.random() < self._draw.lower_shares[level]:
            vertex = self._insertion(path, level - 1)
        else:
            vertex = self._from_population(context)
        urn.append(vertex)
        return vertex

    def _from_population(self, context: int) -> int:
        """Copy one of the population's insertions in this context, or draw by the frequencies."""
        keys = self._draw.keys
        ends = keys.searchsorted([context * self._base, (context + 1) * self._base])
        low, high = self._cumulative_counts[ends]
        target = low + self._generator.random() * (high - low + SHARED_WEIGHT)
        if target >= high:
            return self._pick(self._cumulative_frequencies)
        cell = self._cumulative_counts.searchsorted(target, side="right") - 1
        return int(keys[cell] % self._base)
