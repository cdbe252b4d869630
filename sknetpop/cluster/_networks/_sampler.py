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
from sknetpop.cluster._networks._blocks import BlockSampler, Pairs
from sknetpop.cluster._networks._chain import NetworkChain

#: The representatives and their block models are kept from every so many draws.
THIN = 10
_STARTS_PER_WARMUP = 8 / 200


def pack(rows: Any) -> IntArray:
    """Turn a sparse array of binary graphs into one bit for each pair."""
    words = np.zeros((rows.shape[0], (rows.shape[1] + 63) // 64), dtype=np.uint64)
    owners, places = np.repeat(np.arange(len(words)), np.diff(rows.indptr)), rows.indices
    np.bitwise_or.at(words, (owners, places // 64), np.uint64(1) << (places % 64).astype(np.uint64))
    return words


def unpack(words: IntArray, n_pairs: int) -> IntArray:
    as_bytes = np.ascontiguousarray(words, dtype="<u8").view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=n_pairs, bitorder="little")


@dataclass(frozen=True)
class NetworkSettings:
    n_components: int
    n_blocks: int
    shared: bool
    #: For the false-positive rate, and for the false-negative rate.
    error_priors: tuple[tuple[float, float], ...]
    edge_prior: tuple[float, float]
    concentration: float
    block_concentration: float
    sparse_prior: tuple[float, float] | None


def stored_rates(*shape: checks.Size) -> checks.Check:
    """Check pairs of false-positive and false-negative rates, whose logs must be finite."""
    return checks.floats(*shape, 2, low=1e-300, high=0.5)


def stored_densities(*shape: checks.Size) -> checks.Check:
    return checks.floats(*shape, "blocks", "blocks", low=1e-300, high=1 - 1e-16)


def stored_representatives(*shape: checks.Size) -> checks.Check:
    return checks.array(np.uint64, *shape, lambda sizes: (sizes["pairs"] + 63) // 64)


@stored(
    "network_state",
    {
        "rates": stored_rates("components"),
        "labels": checks.integers("observations", below="components"),
        "densities": stored_densities("sources"),
        "blocks": checks.integers("sources", "vertices", below="blocks"),
        "concentration": checks.number(1e-300),
    },
)
@dataclass(frozen=True, eq=False)
class NetworkState:
    """The representatives and the weights are drawn first in a sweep, and so need no place."""

    labels: IntArray
    rates: FloatArray
    blocks: IntArray
    densities: FloatArray
    concentration: float


class NetworkSampler:
    """A block of draws is a dict of arrays, in which the representatives are thinned."""

    block_size = 10 * THIN
    state_layout = record(NetworkState)
    block_layout = checks.table(
        {
            "labels": checks.integers("block draws", "observations", below="components"),
            "rates": stored_rates("block draws", "components"),
            "weights": checks.probabilities("block draws", "components"),
            "log_likelihood": checks.floats("block draws"),
            "representatives": stored_representatives("block thinned", "sources"),
            "blocks": checks.integers("block thinned", "sources", "vertices", below="blocks"),
            "densities": stored_densities("block thinned", "sources"),
            "is_thinned": checks.all_of(
                checks.array(np.bool_, "block draws"),
                checks.holds(lambda x, n: x.sum() == n["block thinned"], "mark the kept draws"),
            ),
        }
    )

    def __init__(self, space: GraphSpace, rows: Any, settings: NetworkSettings) -> None:
        self._space, self._rows, self._settings = space, rows, settings
        self._cells, self._graphs = space.cells, pack(rows)
        used = rows[:, np.union1d(rows.indices, [0])].astype(float)
        rank = min(2 * settings.n_components + 1, *used.shape)
        vectors, values, _ = randomized_svd(used, rank, n_iter=3, random_state=0)
        # Rounding keeps the start from depending on the order of sums in the BLAS.
        self._points = (vectors * values).round(6)
        # A collapsed step visits every used pair, where an ordinary one visits a word for 64.
        self._n_collapsed = max(1, min(len(vectors), 500 // rows.shape[1]))

    def sizes(self) -> checks.Sizes:
        given = self._settings
        return sizes_of(
            self._space,
            observations=len(self._graphs),
            components=given.n_components,
            sources=1 if given.shared else given.n_components,
            blocks=given.n_blocks,
        )

    def make_chain(
        self, state: NetworkState, generator: np.random.Generator, monitor: Monitor
    ) -> NetworkChain:
        space, given = self._space, self._settings
        pairs = Pairs(self._cells, len(space.vocabulary), space.directed, space.self_loops)
        blocks = BlockSampler(
            pairs, given.n_blocks, given.edge_prior, given.block_concentration, Stream(generator)
        )
        priors = given.error_priors, given.sparse_prior
        return NetworkChain(
            self._graphs, blocks, given.shared, *priors, Meter(monitor), *vars(state).values()
        )

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> NetworkState:
        """Given its representative, a graph seldom leaves a cluster. So the start matters."""
        size = self._settings.n_components
        if n_warmup == 0:
            return self._start(generator.integers(size, size=len(self._points)), generator)
        n_starts = max(2, round(n_warmup * _STARTS_PER_WARMUP))
        if self._settings.sparse_prior is None:
            sizes = [size] * (n_starts if size > 1 else 1)
        else:
            sizes = [1, *list(range(2, size + 1)) * (n_starts // 3 + 1)]
        trials = (self._try_partition(k, generator, monitor) for k in sizes)
        state = self._improve_blocks(max(trials, key=lambda trial: trial[0])[1], generator, monitor)
        chain = self.make_chain(state, generator, monitor)
        for done in range(0, n_warmup, THIN):
            labels = chain.advance(min(THIN, n_warmup - done), self._n_collapsed)[0]
            monitor.advance(len(labels))
        return NetworkState(labels[-1], *chain.parameters())

    def sample(
        self, state: NetworkState, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[NetworkState, dict[str, Any]]:
        chain = self.make_chain(state, generator, monitor)
        parts, thinned = [], []
        for done in range(0, n_draws, THIN):
            parts.append(chain.advance(min(THIN, n_draws - done), self._n_collapsed))
            state = NetworkState(parts[-1][0][-1], *chain.parameters())
            thinned.append((chain.packed_representatives(), state.blocks, state.densities))
            monitor.advance(len(parts[-1][0]))
        names = "labels", "rates", "weights", "log_likelihood"
        block = dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
        names = "representatives", "blocks", "densities"  # type: ignore[assignment]
        block |= zip(names, map(np.array, zip(*thinned, strict=True)), strict=True)
        block["labels"] = block["labels"].astype(np.int16)
        block["is_thinned"] = np.concatenate([np.arange(len(x[0]))[::-1] == 0 for x in parts])
        return state, block

    def _start(self, labels: IntArray, generator: np.random.Generator) -> NetworkState:
        given, n_vertices = self._settings, len(self._space.vocabulary)
        count = 1 if given.shared else given.n_components
        density = (self._rows.nnz + 1) / (self._rows.shape[0] * self._rows.shape[1] + 2)
        shape, rate = given.sparse_prior or (given.concentration, 1)
        return NetworkState(
            labels,
            np.tile([min(density / 4, 0.1), 0.2], (given.n_components, 1)),
            generator.integers(given.n_blocks, size=(count, n_vertices)),
            np.full((count, given.n_blocks, given.n_blocks), density),
            shape / rate,
        )

    def _try_partition(
        self, size: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[float, NetworkState]:
        points = self._points[:, : generator.integers(size, 2 * size + 2)]
        start = self._start(k_means(points, size, generator), generator)
        chain = self.make_chain(start, generator, monitor)
        chain.advance(4, 0, False)
        labels = chain.advance(8, self._n_collapsed)[0][-1]
        state = NetworkState(labels, *chain.parameters())
        counts = np.bincount(labels, minlength=self._settings.n_components)
        log_prior = gammaln(counts + start.concentration).sum()
        # Rates and densities are at fitted values, so each pays the usual price of a parameter.
        used = counts > 0
        price = (1 + state.densities[0].size / 2) * np.log(self._rows.shape[1] * counts[used]).sum()
        evidence = chain.evidence()[slice(None) if self._settings.shared else used].sum()
        return evidence + log_prior - price, state

    def _improve_blocks(
        self, state: NetworkState, generator: np.random.Generator, monitor: Monitor
    ) -> NetworkState:
        """Give each representative the best of several spectral starts for its blocks."""
        size = self._settings.n_blocks
        if size == 1:
            return state
        chain = self.make_chain(state, generator, monitor)
        chain.advance(5, 0, False)
        best, (_, blocks, densities, _) = chain.evidence(), chain.parameters()
        graphs = self._space.to_matrix(unpack(chain.packed_representatives(), len(self._cells)))
        graphs = map(sparse.csr_array, graphs)
        spectra = [
            randomized_svd((graph + graph.T).astype(float), size, random_state=0)[0].round(6)
            for graph in graphs
        ]
        for _ in range(4):
            starts = np.array([k_means(points, size, generator) for points in spectra])
            chain = self.make_chain(replace(state, blocks=starts), generator, monitor)
            chain.advance(8, 0, False)
            scores, (_, new_blocks, new_densities, _) = chain.evidence(), chain.parameters()
            better = scores > best
            best[better], blocks[better] = scores[better], new_blocks[better]
            densities[better] = new_densities[better]
        return replace(state, blocks=blocks, densities=densities)
