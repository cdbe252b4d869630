"""The topic model's Gibbs sampler: its start, its sweeps and its blocks of draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.parallel import Monitor
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.cluster._topics._chain import MAX_LENGTH, TopicSweeper
from sknetpop.cluster._topics._insertions import (
    RIGID,
    Laws,
    Level,
    count_tables,
    draw_laws,
    log_discount,
)
from sknetpop.distances._api import Geometry, PathDistance, distance_matrix, steinhaus

#: The shape and rate of the gamma prior for each routine's Dirichlet parameter.
ALPHA_PRIOR = (0.5, 1.0)
#: The whole model is kept from every so many draws.
THIN = 25
_N_CANDIDATES, _N_JUDGES = 400, 1500


def _check_stored_draw(draw: "TopicDraw", place: str, sizes: checks.Sizes) -> None:
    """A chain's first state has no levels yet."""
    require, shares, keys = checks.require, draw.lower_shares, draw.keys
    require(max(map(len, draw.prototypes)) <= MAX_LENGTH, place, "have shorter prototypes")
    require(len(shares) == len(draw.own_weights) <= 3, place, "have up to three levels")
    require(not shares[:1].any(), place, "take nothing from below its lowest level")
    require(len(keys) == len(draw.counts) and (np.diff(keys) > 0).all(), place, "sort its keys")
    require((keys % (sizes["vertices"] + 2) < sizes["vertices"]).all(), place, "insert vertices")


def _check_stored_cells(state: "TopicState", place: str, sizes: checks.Sizes) -> None:
    for k, laws in enumerate(state.laws):
        checks.agree(f"shared cells {k}", len(laws.shared), f"{place}.laws[{k}]", sizes)
        checks.agree(f"own cells {k}", len(laws.own), f"{place}.laws[{k}]", sizes)


@stored(
    "topic_draw",
    {
        "prototypes": checks.all_of(checks.coded, checks.items(checks.ANYTHING, "components")),
        "keeps": checks.floats("components", low=1e-9, high=1 - 1e-16),
        "inserts": checks.floats("components", low=1e-300, high=1 - 1e-9),
        "alphas": checks.floats("components", low=1e-12, high=1e12),
        "lower_shares": checks.probabilities(None, empty=True),
        "own_weights": checks.floats(None, low=1e-100, high=RIGID, empty=True),
        "keys": checks.integers(None, below=lambda n: 3 * (n["vertices"] + 2) ** 3, empty=True),
        "counts": checks.floats(None, low=1, high=2**53, empty=True),
    },
    _check_stored_draw,
)
@dataclass(frozen=True, eq=False)
class TopicDraw:
    """All that is needed to read or simulate a new observation."""

    prototypes: list[tuple[int, ...]]
    keeps: FloatArray
    inserts: FloatArray
    alphas: FloatArray
    lower_shares: FloatArray
    own_weights: FloatArray
    #: The population's insertion counts, for the cells that have any.
    keys: IntArray
    counts: FloatArray


@stored(
    "topic_state",
    {
        "draw": record(TopicDraw),
        "labels": checks.integers("paths", below="components"),
        "laws": checks.items(record(Laws), "levels"),
    },
    _check_stored_cells,
)
@dataclass(frozen=True, eq=False)
class TopicState:
    draw: TopicDraw
    labels: IntArray
    laws: list[Laws]


#: The check of a draw that predictions can use.
STORED_DRAW = checks.all_of(
    record(TopicDraw),
    checks.holds(lambda draw, sizes: len(draw.own_weights) == sizes["levels"], "have every level"),
)


def kept_draws(n_draws: int) -> Any:
    """Mark the draws of a block that are stored in full."""
    numbers = np.arange(1, n_draws + 1)
    return (numbers % THIN == 0) | (numbers == n_draws)


class TopicSampler:
    """A block of draws holds two traces, and thinned lists of draws and of each path's routine."""

    block_size = 4 * THIN
    state_layout = record(TopicState)
    block_layout = checks.table(
        {
            "log_likelihood": checks.floats("block draws"),
            "kept_share": checks.probabilities("block draws"),
            "draws": checks.items(STORED_DRAW, "block thinned"),
            "labels": checks.integers("block thinned", "paths", below="components"),
        }
    )

    def __init__(
        self, data: Encoded, frequencies: FloatArray, size: int, order: int, adapt: bool
    ) -> None:
        self._data, self._frequencies = data, frequencies
        self._size, self._adapt = size, adapt
        self.levels = [Level(data, frequencies, 0, None)]
        for k in range(1, order + 1):
            self.levels.append(Level(data, frequencies, k, self.levels[-1]))
        self._owners = np.repeat(np.arange(len(data)), data.path_counts)

    def sizes(self) -> checks.Sizes:
        sizes = {"vertices": len(self._frequencies), "components": self._size}
        sizes |= {"paths": len(self._owners), "levels": len(self.levels)}
        for k, level in enumerate(self.levels):
            sizes |= {f"shared cells {k}": len(level.keys), f"own cells {k}": len(level.own_rows)}
        return sizes

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> TopicState:
        size, weight, nothing = self._size, 10.0 if self._adapt else RIGID, np.empty(0)
        rates = np.full(size, 0.9), np.full(size, 0.1), np.full(size, 0.5)
        no_keys = self.levels[0].keys[:0]
        draw = TopicDraw(
            self._choose_prototypes(generator), *rates, nothing, nothing, no_keys, nothing
        )
        laws = [
            Laws(x.frequencies, x.frequencies[x.shared_of_own], weight, 0.5 * (k > 0))
            for k, x in enumerate(self.levels)
        ]
        state = TopicState(draw, generator.integers(size, size=len(self._owners)), laws)
        return self.sample(state, n_warmup, generator, monitor)[0]

    def sample(
        self, state: TopicState, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[TopicState, dict[str, Any]]:
        sweeper = TopicSweeper(self._data, self._frequencies, Stream(generator), Meter(monitor))
        traces, kept = np.empty((2, n_draws)), []
        is_kept = kept_draws(n_draws)
        for t in range(n_draws):
            state, traces[:, t] = self.sweep(state, sweeper, generator)
            if is_kept[t]:
                kept.append(state)
            monitor.advance(1)
        return state, {
            "log_likelihood": traces[0],
            "kept_share": traces[1],
            "draws": [x.draw for x in kept],
            "labels": np.array([x.labels for x in kept], dtype=np.int16),
        }

    def sweep(
        self, state: TopicState, sweeper: TopicSweeper, generator: np.random.Generator
    ) -> tuple[TopicState, tuple[float, float]]:
        """Return the new state, the log-likelihood and the share of entries that are kept."""
        old, chances = state.draw, state.laws[-1].own[self.levels[-1].own_of_entry]
        prototypes, keeps, inserts, labels, is_kept, log_likelihood = sweeper.sweep(
            old.prototypes, old.keeps, old.inserts, old.alphas, state.labels, chances
        )
        laws, keys, counts = draw_laws(self.levels, state.laws, is_kept, generator)
        alphas = self._draw_alphas(labels, old.alphas, generator)
        shares, weights = np.transpose([(x.lower_share, x.weight) for x in laws])
        draw = TopicDraw(prototypes, keeps, inserts, alphas, shares, weights, keys, counts)
        return TopicState(draw, labels, laws), (log_likelihood, is_kept.mean())

    def _draw_alphas(
        self, labels: IntArray, alphas: FloatArray, generator: np.random.Generator
    ) -> FloatArray:
        cells, counts = np.unique(self._owners * self._size + labels, return_counts=True)
        routines = cells % self._size
        tables = np.bincount(
            routines, count_tables(counts, alphas[routines], generator), self._size
        )
        discount = log_discount(alphas.sum(), self._data.path_counts, generator)
        draws = generator.gamma(ALPHA_PRIOR[0] + tables, 1 / (ALPHA_PRIOR[1] + discount))
        return np.maximum(draws, 1e-12)

    def _choose_prototypes(self, generator: np.random.Generator) -> list[tuple[int, ...]]:
        """Add, one at a time, the seen path that brings most other paths closest to a prototype."""
        data = self._data
        singles = Encoded(data.entries, data.path_offsets, np.arange(len(self._owners) + 1))
        judges = singles.take(generator.permutation(len(singles))[:_N_JUDGES])
        paths = [path[:MAX_LENGTH] for [path] in judges.to_coded()[: _N_CANDIDATES + self._size]]
        candidates = Encoded.from_coded([[path] for path in paths])
        distances = distance_matrix(candidates, judges, Geometry(True, PathDistance.LCS))
        distances = steinhaus(distances, candidates.sizes[:, None], judges.sizes)
        nearest, chosen = np.ones(len(judges)), []
        for _ in range(self._size):
            chosen.append(np.minimum(distances, nearest).sum(axis=1).argmin())
            nearest = np.minimum(nearest, distances[chosen[-1]])
        return [paths[k] for k in chosen]
