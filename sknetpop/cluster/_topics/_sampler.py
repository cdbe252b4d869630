"""The topic model's Gibbs sampler: its start, its sweeps and its blocks of draws.

A sweep draws the routines given the laws of the insertions, those laws given the inserted entries,
and last the Dirichlet parameters of the observations' proportions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.parallel import Monitor
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.cluster._topics._chain import RoutineUpdater
from sknetpop.cluster._topics._insertions import (
    INFINITE_WEIGHT,
    MAX_LEVELS,
    ContextLevel,
    InsertionLaws,
    count_keys,
    draw_laws,
    draw_rate_increase,
    draw_table_counts,
    key_base,
)
from sknetpop.cluster._topics._routine import MAX_PROTOTYPE_LENGTH
from sknetpop.distances._api import Geometry, PathDistance, distance_matrix, steinhaus

#: The shape and rate of the gamma prior for each routine's Dirichlet parameter.
ALPHA_PRIOR = (0.5, 1.0)
#: The whole model is kept from every so many draws.
THIN = 25
# The first prototypes are the best of about this many paths, judged on a sample of this many.
_N_CANDIDATES = 400
_N_JUDGES = 1500
# No alpha is smaller than this, so that every routine stays possible.
_LEAST_ALPHA = 1e-12


def _check_stored_draw(draw: "TopicDraw", place: str, sizes: checks.Sizes) -> None:
    """Check what the fields of a draw must have in common. A chain's first has no levels yet."""
    longest = max(map(len, draw.prototypes))
    checks.require(longest <= MAX_PROTOTYPE_LENGTH, place, "have shorter prototypes")
    has_levels = len(draw.lower_shares) == len(draw.own_weights) <= MAX_LEVELS
    checks.require(has_levels, place, f"have up to {MAX_LEVELS} levels")
    checks.require(
        not draw.lower_shares[:1].any(), place, "take nothing from below its lowest level"
    )
    is_sorted = len(draw.keys) == len(draw.counts) and (np.diff(draw.keys) > 0).all()
    checks.require(is_sorted, place, "sort its keys")
    inserted = draw.keys % key_base(sizes["vertices"])
    checks.require((inserted < sizes["vertices"]).all(), place, "insert vertices")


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
        "alphas": checks.floats("components", low=_LEAST_ALPHA, high=1e12),
        "lower_shares": checks.probabilities(None, empty=True),
        "own_weights": checks.floats(None, low=1e-100, high=INFINITE_WEIGHT, empty=True),
        "keys": checks.integers(None, below=lambda n: count_keys(n["vertices"]), empty=True),
        "counts": checks.floats(None, low=1, high=2**53, empty=True),
    },
    _check_stored_draw,
)
@dataclass(frozen=True, eq=False)
class TopicDraw:
    """All that is needed to score or simulate a new observation."""

    prototypes: list[tuple[int, ...]]
    #: Each routine's chance of keeping an entry of its prototype, and of inserting one more.
    keeps: FloatArray
    inserts: FloatArray
    #: The Dirichlet parameters of an observation's proportions.
    alphas: FloatArray
    #: The ``lower_share`` and the ``weight`` of each level's ``InsertionLaws``.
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
        "laws": checks.items(record(InsertionLaws), "levels"),
    },
    _check_stored_cells,
)
@dataclass(frozen=True, eq=False)
class TopicState:
    """Where a chain stands: a draw, the routine of each training path, and each level's laws."""

    draw: TopicDraw
    labels: IntArray
    laws: list[InsertionLaws]


#: The check of a draw that predictions can use.
STORED_DRAW = checks.all_of(
    record(TopicDraw),
    checks.holds(lambda draw, sizes: len(draw.own_weights) == sizes["levels"], "have every level"),
)


def thinning_mask(n_draws: int) -> Any:
    """Mark the draws of a block that are stored in full. The last always is."""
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
        self, data: Encoded, frequencies: FloatArray, n_components: int, order: int, adapt: bool
    ) -> None:
        self._data = data
        self._frequencies = frequencies
        self._n_components = n_components
        self._adapt = adapt
        self.levels = [ContextLevel(data, frequencies, level=0, lower=None)]
        for k in range(1, order + 1):
            self.levels.append(ContextLevel(data, frequencies, level=k, lower=self.levels[-1]))
        self._owner_of_path = np.repeat(np.arange(len(data)), data.path_counts)

    def sizes(self) -> checks.Sizes:
        """Return the sizes against which stored chains are checked."""
        sizes = {
            "vertices": len(self._frequencies),
            "components": self._n_components,
            "paths": len(self._owner_of_path),
            "levels": len(self.levels),
        }
        for k, level in enumerate(self.levels):
            sizes[f"shared cells {k}"] = len(level.keys)
            sizes[f"own cells {k}"] = len(level.own_rows)
        return sizes

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> TopicState:
        """Sweep ``n_warmup`` times from a new start."""
        return self.sample(self._initial_state(generator), n_warmup, generator, monitor)[0]

    def sample(
        self, state: TopicState, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[TopicState, dict[str, Any]]:
        """Return the new state and a block of draws."""
        updater = RoutineUpdater(self._data, self._frequencies, Stream(generator), Meter(monitor))
        log_likelihoods = np.empty(n_draws)
        kept_shares = np.empty(n_draws)
        thinned = []
        for t, is_stored in enumerate(thinning_mask(n_draws)):
            state, log_likelihoods[t], kept_shares[t] = self.sweep(state, updater, generator)
            if is_stored:
                thinned.append(state)
            monitor.advance(1)
        return state, {
            "log_likelihood": log_likelihoods,
            "kept_share": kept_shares,
            "draws": [x.draw for x in thinned],
            "labels": np.array([x.labels for x in thinned], dtype=np.int16),
        }

    def sweep(
        self, state: TopicState, updater: RoutineUpdater, generator: np.random.Generator
    ) -> tuple[TopicState, float, float]:
        """Return the new state, the log-likelihood and the share of entries that are kept."""
        chances = state.laws[-1].own[self.levels[-1].own_of_entry]
        prototypes, keeps, inserts, labels, is_kept, log_likelihood = updater.update(
            state.draw, state.labels, chances
        )
        laws, keys, counts = draw_laws(self.levels, state.laws, is_kept, generator)
        draw = TopicDraw(
            prototypes=prototypes,
            keeps=keeps,
            inserts=inserts,
            alphas=self._draw_alphas(labels, state.draw.alphas, generator),
            lower_shares=np.array([x.lower_share for x in laws]),
            own_weights=np.array([x.weight for x in laws]),
            keys=keys,
            counts=counts,
        )
        return TopicState(draw, labels, laws), log_likelihood, is_kept.mean()

    def _draw_alphas(
        self, labels: IntArray, alphas: FloatArray, generator: np.random.Generator
    ) -> FloatArray:
        """Draw the Dirichlet parameters, given how often each observation uses each routine."""
        n_components = self._n_components
        cells, counts = np.unique(self._owner_of_path * n_components + labels, return_counts=True)
        routines = cells % n_components
        tables = draw_table_counts(counts, alphas[routines], generator)
        n_tables = np.bincount(routines, weights=tables, minlength=n_components)
        increase = draw_rate_increase(alphas.sum(), self._data.path_counts, generator)
        shape, rate = ALPHA_PRIOR
        return np.maximum(generator.gamma(shape + n_tables, 1 / (rate + increase)), _LEAST_ALPHA)

    def _initial_state(self, generator: np.random.Generator) -> TopicState:
        """Start with well spread prototypes, little noise, and insertions by frequency."""
        draw = TopicDraw(
            prototypes=self._choose_prototypes(generator),
            keeps=np.full(self._n_components, 0.9),
            inserts=np.full(self._n_components, 0.1),
            alphas=np.full(self._n_components, 0.5),
            lower_shares=np.empty(0),
            own_weights=np.empty(0),
            keys=np.empty(0, dtype=np.int64),
            counts=np.empty(0),
        )
        laws = [
            InsertionLaws(
                shared=level.frequencies,
                own=level.frequencies[level.shared_of_own],
                weight=10.0 if self._adapt else INFINITE_WEIGHT,
                lower_share=0.5 if k > 0 else 0.0,
            )
            for k, level in enumerate(self.levels)
        ]
        labels = generator.integers(self._n_components, size=len(self._owner_of_path))
        return TopicState(draw, labels, laws)

    def _choose_prototypes(self, generator: np.random.Generator) -> list[tuple[int, ...]]:
        """Add, one at a time, the seen path that brings most other paths closest to a prototype."""
        # Distances are between observations, so each path becomes an observation of its own.
        n_paths = len(self._owner_of_path)
        singles = Encoded(self._data.entries, self._data.path_offsets, np.arange(n_paths + 1))
        judges = singles.take(generator.permutation(n_paths)[:_N_JUDGES])
        n_candidates = _N_CANDIDATES + self._n_components
        paths = [path[:MAX_PROTOTYPE_LENGTH] for [path] in judges.to_coded()[:n_candidates]]
        candidates = Encoded.from_coded([[path] for path in paths])
        distances = distance_matrix(candidates, judges, Geometry(True, PathDistance.LCS))
        # The Steinhaus transform brings them to at most 1, so that long paths do not dominate.
        distances = steinhaus(distances, candidates.sizes[:, None], judges.sizes)

        nearest = np.ones(len(judges))
        prototypes = []
        for _ in range(self._n_components):
            best = np.minimum(distances, nearest).sum(axis=1).argmin()
            nearest = np.minimum(nearest, distances[best])
            prototypes.append(paths[best])
        return prototypes
