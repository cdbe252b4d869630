"""The network mixture's warm-up, which searches for a good partition, and its blocks of draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln
from sklearn.utils.extmath import randomized_svd

from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.parallel import Monitor
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, record, sizes_of, stored
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.cluster._labels import k_means
from sknetpop.cluster._networks._blocks import WORD_BITS, BlockSampler, VertexPairs
from sknetpop.cluster._networks._chain import NetworkChain

#: The representatives and their block models are kept from every so many draws.
THIN = 10
# The warm-up tries eight partitions at its default length of 200 iterations.
_STARTS_PER_WARMUP = 8 / 200
# A trial partition first fits its parameters with the labels held, and then lets the labels move.
_N_HELD_SWEEPS = 4
_N_FREE_SWEEPS = 8
# The search for blocks settles the representatives, and then tries some starts for a few sweeps.
_N_SETTLING_SWEEPS = 5
_N_BLOCK_STARTS = 4
_N_BLOCK_SWEEPS = 8
# The collapsed steps of a sweep visit about this many pairs of vertices, though one always runs.
_COLLAPSED_PAIRS = 500
# Rounding keeps a start from depending on the order of the sums in the BLAS.
_EMBEDDING_DECIMALS = 6


def count_words(n_pairs: int) -> int:
    """Return the number of words that hold one bit for each pair of vertices."""
    return (n_pairs + WORD_BITS - 1) // WORD_BITS


def pack(graphs: Any) -> IntArray:
    """Turn a sparse array, with a binary graph in each row, into one bit for each pair."""
    words = np.zeros((graphs.shape[0], count_words(graphs.shape[1])), dtype=np.uint64)
    rows = np.repeat(np.arange(len(words)), np.diff(graphs.indptr))
    columns, bits = np.divmod(graphs.indices, WORD_BITS)
    np.bitwise_or.at(words, (rows, columns), np.uint64(1) << bits.astype(np.uint64))
    return words


def unpack(words: IntArray, n_pairs: int) -> IntArray:
    """Turn packed graphs into a 0 or a 1 for each pair, along the last axis."""
    as_bytes = np.ascontiguousarray(words, dtype="<u8").view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=n_pairs, bitorder="little")


@dataclass(frozen=True)
class NetworkSettings:
    """The checked parameters of a ``NetworkMixture``."""

    n_components: int
    n_blocks: int
    #: Whether all clusters have one representative.
    shared: bool
    #: The beta shapes for the false-positive rate, and for the false-negative rate.
    error_priors: tuple[tuple[float, float], ...]
    edge_prior: tuple[float, float]
    concentration: float
    block_concentration: float
    #: The shape and rate of the gamma prior for ``concentration``, or None if that is fixed.
    sparse_prior: tuple[float, float] | None

    @property
    def n_representatives(self) -> int:
        return 1 if self.shared else self.n_components


def stored_rates(*shape: checks.Size) -> checks.Check:
    """Check pairs of false-positive and false-negative rates, whose logs must be finite."""
    return checks.floats(*shape, 2, low=1e-300, high=0.5)


def stored_densities(*shape: checks.Size) -> checks.Check:
    """Check tables of the densities between blocks, which must keep off 0 and 1."""
    return checks.floats(*shape, "blocks", "blocks", low=1e-300, high=1 - 1e-16)


def stored_representatives(*shape: checks.Size) -> checks.Check:
    """Check packed graphs."""
    return checks.array(np.uint64, *shape, lambda sizes: count_words(sizes["pairs"]))


@stored(
    "network_state",
    {
        "rates": stored_rates("components"),
        "labels": checks.integers("observations", below="components"),
        "densities": stored_densities("representatives"),
        "blocks": checks.integers("representatives", "vertices", below="blocks"),
        "concentration": checks.number(1e-300),
    },
)
@dataclass(frozen=True, eq=False)
class NetworkState:
    """Where a chain stands. A sweep first draws the weights and representatives, so it has none."""

    labels: IntArray
    rates: FloatArray
    blocks: IntArray
    densities: FloatArray
    concentration: float


class NetworkSampler:
    """What all chains share. ``graphs`` is a sparse array with a column for each pair."""

    block_size = 10 * THIN
    state_layout = record(NetworkState)
    block_layout = checks.table(
        {
            "labels": checks.integers("block draws", "observations", below="components"),
            "rates": stored_rates("block draws", "components"),
            "weights": checks.probabilities("block draws", "components"),
            "log_likelihood": checks.floats("block draws"),
            "representatives": stored_representatives("block thinned", "representatives"),
            "blocks": checks.integers(
                "block thinned", "representatives", "vertices", below="blocks"
            ),
            "densities": stored_densities("block thinned", "representatives"),
            "is_thinned": checks.all_of(
                checks.array(np.bool_, "block draws"),
                checks.holds(lambda x, n: x.sum() == n["block thinned"], "mark the kept draws"),
            ),
        }
    )

    def __init__(self, space: GraphSpace, graphs: Any, settings: NetworkSettings) -> None:
        self._space = space
        self._settings = settings
        self._cells = space.cells
        self._n_graphs, self._n_pairs = graphs.shape
        self._n_edges = graphs.nnz
        self._graphs = pack(graphs)
        self._embedding = _embed_graphs(graphs, rank=2 * settings.n_components + 1)
        # A collapsed step visits every used pair, where an ordinary one visits a word for 64.
        self._n_collapsed = max(1, min(self._n_graphs, _COLLAPSED_PAIRS // self._n_pairs))

    def sizes(self) -> checks.Sizes:
        """Return the sizes against which stored chains are checked."""
        return sizes_of(
            self._space,
            observations=self._n_graphs,
            components=self._settings.n_components,
            representatives=self._settings.n_representatives,
            blocks=self._settings.n_blocks,
        )

    def make_chain(
        self, state: NetworkState, generator: np.random.Generator, monitor: Monitor
    ) -> NetworkChain:
        """Return the compiled chain, standing at ``state``."""
        space = self._space
        settings = self._settings
        block_sampler = BlockSampler(
            VertexPairs(self._cells, len(space.vocabulary), space.directed, space.self_loops),
            n_blocks=settings.n_blocks,
            edge_prior=settings.edge_prior,
            concentration=settings.block_concentration,
            stream=Stream(generator),
        )
        return NetworkChain(self._graphs, block_sampler, settings, state, Meter(monitor))

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> NetworkState:
        """Search for a partition and for blocks, and sweep ``n_warmup`` times from there.

        Given its representative, a graph seldom leaves its cluster, so the start matters.
        """
        if n_warmup == 0:
            labels = generator.integers(self._settings.n_components, size=self._n_graphs)
            return self._initial_state(labels, generator)
        trials = (self._try_partition(n, generator, monitor) for n in self._trial_sizes(n_warmup))
        _, state = max(trials, key=lambda trial: trial[0])
        state = self._improve_blocks(state, generator, monitor)
        chain = self.make_chain(state, generator, monitor)
        for done in range(0, n_warmup, THIN):
            n_sweeps = min(THIN, n_warmup - done)
            chain.advance(n_sweeps, self._n_collapsed)
            monitor.advance(n_sweeps)
        return state_of(chain)

    def sample(
        self, state: NetworkState, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[NetworkState, dict[str, Any]]:
        """Return the new state and a block of draws. The representatives in it are thinned."""
        chain = self.make_chain(state, generator, monitor)
        stretches = []
        for done in range(0, n_draws, THIN):
            n_sweeps = min(THIN, n_draws - done)
            stretch = chain.advance(n_sweeps, self._n_collapsed)
            state = state_of(chain)
            # The last sweep of each stretch is the one that is kept in full.
            stretch["representatives"] = chain.packed_representatives()[None]
            stretch["blocks"] = state.blocks[None]
            stretch["densities"] = state.densities[None]
            stretch["is_thinned"] = np.arange(n_sweeps) == n_sweeps - 1
            stretches.append(stretch)
            monitor.advance(n_sweeps)
        block = {name: np.concatenate([x[name] for x in stretches]) for name in stretches[0]}
        block["labels"] = block["labels"].astype(np.int16)
        return state, block

    def _trial_sizes(self, n_warmup: int) -> list[int]:
        """Return the number of clusters in each partition that the warm-up tries."""
        n_components = self._settings.n_components
        n_starts = max(2, round(n_warmup * _STARTS_PER_WARMUP))
        if n_components == 1:
            return [1]
        if self._settings.sparse_prior is None:
            return [n_components] * n_starts
        # Every number of clusters is tried, each about a third as often.
        return [1, *list(range(2, n_components + 1)) * (n_starts // 3 + 1)]

    def _initial_state(self, labels: IntArray, generator: np.random.Generator) -> NetworkState:
        """Complete a partition with random blocks, the data's own density and low error rates."""
        settings = self._settings
        n_blocks = settings.n_blocks
        n_vertices = len(self._space.vocabulary)
        density = (self._n_edges + 1) / (self._n_graphs * self._n_pairs + 2)
        if settings.sparse_prior is None:
            concentration = settings.concentration
        else:
            shape, rate = settings.sparse_prior
            concentration = shape / rate
        return NetworkState(
            labels=labels,
            rates=np.tile([min(density / 4, 0.1), 0.2], (settings.n_components, 1)),
            blocks=generator.integers(n_blocks, size=(settings.n_representatives, n_vertices)),
            densities=np.full((settings.n_representatives, n_blocks, n_blocks), density),
            concentration=concentration,
        )

    def _try_partition(
        self, n_clusters: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[float, NetworkState]:
        """Run a few sweeps from a partition by k-means, and return a score and the state."""
        # A random number of dimensions makes the trials differ.
        points = self._embedding[:, : generator.integers(n_clusters, 2 * n_clusters + 2)]
        start = self._initial_state(k_means(points, n_clusters, generator), generator)
        chain = self.make_chain(start, generator, monitor)
        chain.advance(_N_HELD_SWEEPS, n_collapsed=0, move_labels=False)
        chain.advance(_N_FREE_SWEEPS, self._n_collapsed)
        state = state_of(chain)

        sizes = np.bincount(state.labels, minlength=self._settings.n_components)
        is_used = sizes > 0
        evidence = chain.evidence()
        if not self._settings.shared:
            evidence = evidence[is_used]
        log_prior = gammaln(sizes + start.concentration).sum()
        # The two rates and the densities are at fitted values. As in the BIC, each costs half the
        # log of the number of pairs that its cluster has observed.
        n_parameters = 2 + state.densities[0].size
        penalty = n_parameters / 2 * np.log(self._n_pairs * sizes[is_used]).sum()
        return evidence.sum() + log_prior - penalty, state

    def _improve_blocks(
        self, state: NetworkState, generator: np.random.Generator, monitor: Monitor
    ) -> NetworkState:
        """Give each representative the best of several spectral starts for its blocks."""
        n_blocks = self._settings.n_blocks
        if n_blocks == 1:
            return state
        chain = self.make_chain(state, generator, monitor)
        chain.advance(_N_SETTLING_SWEEPS, n_collapsed=0, move_labels=False)
        best = state_of(chain)
        best_scores = chain.evidence()
        matrices = self._space.to_matrix(unpack(chain.packed_representatives(), self._n_pairs))
        embeddings = [_embed_vertices(matrix, rank=n_blocks) for matrix in matrices]
        for _ in range(_N_BLOCK_STARTS):
            blocks = np.array([k_means(points, n_blocks, generator) for points in embeddings])
            chain = self.make_chain(replace(state, blocks=blocks), generator, monitor)
            chain.advance(_N_BLOCK_SWEEPS, n_collapsed=0, move_labels=False)
            trial = state_of(chain)
            scores = chain.evidence()
            is_better = scores > best_scores
            best_scores[is_better] = scores[is_better]
            best.blocks[is_better] = trial.blocks[is_better]
            best.densities[is_better] = trial.densities[is_better]
        return replace(state, blocks=best.blocks, densities=best.densities)


def state_of(chain: NetworkChain) -> NetworkState:
    """Return a copy of where a compiled chain stands."""
    return NetworkState(**chain.state_fields())


def _embed_graphs(graphs: Any, rank: int) -> FloatArray:
    """Place each graph by the leading singular vectors of the graphs' edges."""
    # Pairs without any edge add nothing. Pair 0 stays, so that there is always a column.
    used = graphs[:, np.union1d(graphs.indices, [0])].astype(float)
    vectors, values, _ = randomized_svd(used, min(rank, *used.shape), n_iter=3, random_state=0)
    return (vectors * values).round(_EMBEDDING_DECIMALS)


def _embed_vertices(matrix: IntArray, rank: int) -> FloatArray:
    """Place each vertex by the leading singular vectors of one graph, without its directions."""
    graph = sparse.csr_array(matrix)
    vectors = randomized_svd((graph + graph.T).astype(float), rank, random_state=0)[0]
    return vectors.round(_EMBEDDING_DECIMALS)
