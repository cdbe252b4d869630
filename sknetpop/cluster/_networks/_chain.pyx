"""The Gibbs sampler for a mixture of measurement-error models, on graphs of one bit a pair.

The model is that of Mantziou, Lunagómez and Mitra, "Bayesian model-based clustering for populations
of network data". Their random walks are replaced by draws from the exact conditionals.

A pair of vertices is *used* if it is an edge in some observed graph. The unused pairs are alike
within each cell of a block model. They are handled together, so that the cost of a sweep follows
the edges that exist.

Throughout, ``i`` numbers a graph, ``c`` a cluster and ``r`` a representative.
"""

cimport cython
from libc.math cimport exp, floor, lgamma, log, log1p
from libc.stdint cimport int32_t, int64_t, uint64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport (
    Meter, Stream, below, cumulate, log_add, log_uniform, pick, spend, uniform,
)
from sknetpop._core.variates cimport draw_beta, draw_log_dirichlet, draw_normal
from sknetpop.cluster._networks._blocks cimport (
    WORD_BITS, BlockSampler, Representative, VertexPairs,
)
from sknetpop.distances._api cimport lowest_bit

import numpy as np

cdef enum:
    # The places of the two error rates.
    FALSE_POSITIVE = 0
    FALSE_NEGATIVE = 1
    # Stands for any unused pair.
    UNUSED_PAIR = -1
    # An error rate gets this many tries by rejection, and then a slice step of bounded length.
    N_REJECTION_TRIES = 4
    MAX_SLICE_TRIES = 200

# An error rate above this would swap the meanings of an edge and of its absence.
cdef double MAX_RATE = 0.5
# Marks an empty place in the cache. It is neither a probability nor the log of one.
cdef double NOT_COMPUTED = 2
# The exponential of a larger number could overflow.
cdef double MAX_LOG_ODDS = 700
# The standard deviation of a proposal for the log of the concentration.
cdef double CONCENTRATION_STEP = 1.2


cdef struct Cluster:
    int size
    # How many members have each pair as an edge.
    vector[int] edge_counts
    # The false-positive and false-negative rates.
    double rates[2]
    # log_emission[seen][truth] is the log probability that a member has an edge (seen = 1) or none,
    # where the representative has one (truth = 1) or none.
    double log_emission[2][2]


cdef void set_rates(Cluster& cluster, double false_positive, double false_negative) noexcept nogil:
    cluster.rates[FALSE_POSITIVE] = false_positive
    cluster.rates[FALSE_NEGATIVE] = false_negative
    cluster.log_emission[1][0] = log(false_positive)
    cluster.log_emission[0][0] = log1p(-false_positive)
    cluster.log_emission[0][1] = log(false_negative)
    cluster.log_emission[1][1] = log1p(-false_negative)


cdef inline int get_bit(const uint64_t* words, unsigned int pair) noexcept nogil:
    return (words[pair // WORD_BITS] >> (pair % WORD_BITS)) & 1


cdef inline void set_edge(
    Representative* graph, unsigned int pair, uint64_t is_edge
) noexcept nogil:
    """Set a bit that is still 0. There is no branch, since a random one would be mispredicted."""
    graph.bits[pair // WORD_BITS] |= is_edge << (pair % WORD_BITS)
    graph.n_edges += is_edge


cdef inline int count_common(const uint64_t* a, const uint64_t* b, int n_words) noexcept nogil:
    """Count the bits that two packed graphs share."""
    cdef uint64_t bits
    cdef uint64_t total = 0
    cdef int word
    for word in range(n_words):
        # Sum neighbouring fields of 1, 2, 4, ... bits. This needs no special instruction.
        bits = a[word] & b[word]
        bits -= (bits >> 1) & 0x5555555555555555ULL
        bits = (bits & 0x3333333333333333ULL) + ((bits >> 2) & 0x3333333333333333ULL)
        bits = (bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0fULL
        bits += bits >> 8
        bits += bits >> 16
        total += (bits + (bits >> 32)) & 0x7f
    return <int> total


def common_edges(const uint64_t[:, ::1] first, const uint64_t[:, ::1] second):
    """Count the edges that each graph of ``first`` shares with each of ``second``."""
    cdef int64_t[:, ::1] out = np.empty((first.shape[0], second.shape[0]), dtype=np.int64)
    cdef Py_ssize_t i, j
    if first.shape[1] != second.shape[1] or first.shape[1] == 0:
        raise ValueError("The graphs differ in size.")
    with nogil:
        for i in range(first.shape[0]):
            for j in range(second.shape[0]):
                out[i, j] = count_common(&first[i, 0], &second[j, 0], first.shape[1])
    return np.asarray(out)


@cython.final
cdef class NetworkChain:
    """One chain on packed graphs, with a ``NetworkSettings``, that starts at a ``NetworkState``."""

    # The data.
    cdef const uint64_t[:, ::1] graphs
    cdef VertexPairs pairs
    cdef vector[int] n_edges
    # The used pairs as a list and as a packed graph, and each graph's words that are not 0.
    cdef vector[int] used_pairs
    cdef vector[uint64_t] used_bits
    cdef vector[vector[int]] used_words

    # The model. If the representative is shared, all clusters have representative 0.
    cdef bint shared
    cdef bint is_sparse
    # The beta shapes of the prior for each error rate.
    cdef double error_shapes[2][2]
    # The shape and rate of the gamma prior for the concentration, if the mixture is sparse.
    cdef double sparse_prior[2]

    # The state.
    cdef vector[int] labels
    cdef vector[Cluster] clusters
    cdef vector[Representative] representatives
    cdef vector[double] log_weights
    cdef double concentration
    cdef double log_likelihood
    # How many edges of its representative each graph has.
    cdef vector[int] n_kept

    cdef BlockSampler block_sampler
    cdef Stream stream
    cdef Meter meter
    cdef vector[double] cache

    def __init__(
        self, graphs, BlockSampler block_sampler not None, settings, state, Meter meter not None
    ):
        cdef int i
        self.graphs = graphs
        self.block_sampler = block_sampler
        self.pairs = block_sampler.pairs
        self.stream = block_sampler.stream
        self.meter = meter
        self.shared = settings.shared
        self.error_shapes = settings.error_priors
        self.is_sparse = settings.sparse_prior is not None
        if self.is_sparse:
            self.sparse_prior[0], self.sparse_prior[1] = settings.sparse_prior
        self._check_state(graphs, state)
        self._set_state(state)
        with nogil:
            self._find_used_pairs()
            for i in range(<int> self.labels.size()):
                self.n_edges.push_back(self._count_common(i, &self.graphs[i, 0]))
                self._count_member(i, 1)

    cdef int _check_state(self, graphs, state) except -1:
        """Refuse any size or code that would lead outside an array."""
        n_blocks = self.block_sampler.n_blocks
        n_representatives = 1 if self.shared else len(state.rates)
        n_last_bits = (self.pairs.size - 1) % WORD_BITS + 1
        if (
            graphs.shape != (len(state.labels), self.pairs.n_words)
            or state.blocks.shape != (n_representatives, self.pairs.n_vertices)
            or state.densities.shape != (n_representatives, n_blocks, n_blocks)
            or not 0 <= state.labels.min() <= state.labels.max() < len(state.rates)
            or not 0 <= state.blocks.min() <= state.blocks.max() < n_blocks
            or int(graphs[:, self.pairs.n_words - 1].max()).bit_length() > n_last_bits
        ):
            raise ValueError("The state does not match the graphs.")
        return 0

    cdef int _set_state(self, state) except -1:
        cdef int c, r
        self.concentration = state.concentration
        self.labels = state.labels.tolist()
        self.n_kept.resize(self.labels.size())
        self.clusters.resize(len(state.rates))
        self.log_weights.resize(len(state.rates))
        for c in range(len(state.rates)):
            self.clusters[c].edge_counts.resize(self.pairs.size)
            false_positive, false_negative = state.rates[c]
            set_rates(self.clusters[c], false_positive, false_negative)
        self.representatives.resize(len(state.blocks))
        for r in range(len(state.blocks)):
            self.representatives[r].bits.resize(self.pairs.n_words)
            self.representatives[r].blocks = state.blocks[r].tolist()
            self.representatives[r].densities = state.densities[r].ravel().tolist()
        return 0

    def state_fields(self):
        """Return copies of the fields of a ``NetworkState``, by name."""
        cdef int n_blocks = self.block_sampler.n_blocks
        cdef size_t c, r
        blocks = [self.representatives[r].blocks for r in range(self.representatives.size())]
        densities = [self.representatives[r].densities for r in range(self.representatives.size())]
        return {
            "labels": np.array(self.labels, dtype=np.int32),
            "rates": np.array([self.clusters[c].rates for c in range(self.clusters.size())]),
            "blocks": np.array(blocks, dtype=np.int32),
            "densities": np.reshape(densities, (-1, n_blocks, n_blocks)),
            "concentration": self.concentration,
        }

    def packed_representatives(self):
        """Return the representatives that the last sweep drew."""
        cdef size_t r
        words = [self.representatives[r].bits for r in range(self.representatives.size())]
        return np.array(words, dtype=np.uint64)

    def advance(self, int n_sweeps, int n_collapsed, bint move_labels=True):
        """Sweep, and return each sweep's labels, rates, weights and log-likelihood, by name.

        Each sweep starts with ``n_collapsed`` calls of ``_draw_collapsed_label``.
        """
        cdef int n_graphs = self.labels.size()
        cdef int n_clusters = self.clusters.size()
        cdef int t, i, c
        cdef int32_t[:, ::1] labels = np.empty((n_sweeps, n_graphs), dtype=np.int32)
        cdef double[:, :, ::1] rates = np.empty((n_sweeps, n_clusters, 2))
        cdef double[:, ::1] weights = np.empty((n_sweeps, n_clusters))
        cdef double[::1] log_likelihoods = np.empty(n_sweeps)
        with nogil:
            for t in range(n_sweeps):
                self._sweep(n_collapsed, move_labels)
                for i in range(n_graphs):
                    labels[t, i] = self.labels[i]
                for c in range(n_clusters):
                    rates[t, c, 0] = self.clusters[c].rates[FALSE_POSITIVE]
                    rates[t, c, 1] = self.clusters[c].rates[FALSE_NEGATIVE]
                    weights[t, c] = exp(self.log_weights[c])
                log_likelihoods[t] = self.log_likelihood
        return {
            "labels": np.asarray(labels),
            "rates": np.asarray(rates),
            "weights": np.asarray(weights),
            "log_likelihood": np.asarray(log_likelihoods),
        }

    def evidence(self):
        """Return each representative's log joint density with its members, its edges summed out."""
        cdef int r, pair, cell
        cdef double total
        cdef vector[double] n_unused
        scores = []
        for r in range(<int> self.representatives.size()):
            with nogil:
                total = self.block_sampler.log_prior(self.representatives[r])
                self.block_sampler.count_pairs(self.representatives[r], n_unused)
                for pair in self.used_pairs:
                    cell = self._cell_of(r, pair)
                    n_unused[cell] -= 1
                    total += self._log_marginal(r, pair, cell)
                for cell in range(<int> n_unused.size()):
                    total += n_unused[cell] * self._log_marginal(r, UNUSED_PAIR, cell)
            scores.append(total)
        return np.array(scores)

    cdef int _sweep(self, int n_collapsed, bint move_labels) except -1 nogil:
        """Draw every part of the state once.

        The steps that sum out the representatives or the weights come first. Those are then drawn
        anew, before any step is conditioned on them.
        """
        cdef int n_clusters = self.clusters.size()
        cdef int r, c
        if n_clusters > 1 and not self.shared:
            for _ in range(n_collapsed):
                self._draw_collapsed_label(below(self.stream, self.labels.size()))
        if self.is_sparse:
            self._draw_concentration()
        for c in range(n_clusters):
            self.log_weights[c] = self.concentration + self.clusters[c].size
        draw_log_dirichlet(self.stream, self.log_weights.data(), n_clusters)
        for r in range(<int> self.representatives.size()):
            self._draw_edges(r)
            self.block_sampler.update(self.representatives[r])
            spend(self.meter, 1000 + self.pairs.n_words + 20.0 * self.used_pairs.size())
        self._draw_labels(move_labels)
        return self._draw_rates()

    # Counting.

    cdef int _find_used_pairs(self) except -1 nogil:
        cdef int i, word
        cdef uint64_t bits
        self.used_bits.resize(self.pairs.n_words)
        self.used_words.resize(self.labels.size())
        for i in range(<int> self.labels.size()):
            for word in range(self.pairs.n_words):
                if self.graphs[i, word]:
                    self.used_bits[word] |= self.graphs[i, word]
                    self.used_words[i].push_back(word)
        for word in range(self.pairs.n_words):
            bits = self.used_bits[word]
            while bits:
                self.used_pairs.push_back(WORD_BITS * word + lowest_bit(bits))
                bits &= bits - 1  # This clears the lowest bit.
        return 0

    cdef inline int _count_common(self, int i, const uint64_t* bits) noexcept nogil:
        """Count the edges that graph ``i`` shares with a packed graph."""
        cdef int word
        cdef int total = 0
        # Skipping the empty words pays only if they are at least three quarters of all.
        if 4 * <int> self.used_words[i].size() > self.pairs.n_words:
            return count_common(&self.graphs[i, 0], bits, self.pairs.n_words)
        for word in self.used_words[i]:
            total += count_common(&self.graphs[i, word], bits + word, 1)
        return total

    cdef int _count_member(self, int i, int change) except -1 nogil:
        """Add graph ``i`` to the counts of its cluster, or with a change of -1 take it out."""
        cdef Cluster* cluster = &self.clusters[self.labels[i]]
        cdef int word
        cdef uint64_t bits
        cluster.size += change
        for word in self.used_words[i]:
            bits = self.graphs[i, word]
            while bits:
                cluster.edge_counts[WORD_BITS * word + lowest_bit(bits)] += change
                bits &= bits - 1
        return spend(self.meter, 4.0 * self.n_edges[i])

    cdef inline Representative* _representative_of(self, int c) noexcept nogil:
        return &self.representatives[0 if self.shared else c]

    cdef inline int _cell_of(self, int r, int pair) noexcept nogil:
        """Return the cell of representative ``r``'s block model in which a pair lies."""
        cdef int* blocks = self.representatives[r].blocks.data()
        cdef int a = blocks[self.pairs.tails[pair]]
        cdef int b = blocks[self.pairs.heads[pair]]
        if a > b and not self.pairs.directed:
            a, b = b, a
        return a * self.block_sampler.n_blocks + b

    # The law of one pair.

    cdef inline double _log_emissions(self, int r, int pair, int truth) noexcept nogil:
        """Return the log-likelihood of a pair in the graphs that have representative ``r``."""
        cdef double total = 0
        cdef Cluster* cluster
        cdef int stop = <int> self.clusters.size() if self.shared else r + 1
        cdef int c, count
        for c in range(r, stop):
            cluster = &self.clusters[c]
            count = 0 if pair == UNUSED_PAIR else cluster.edge_counts[pair]
            total += count * cluster.log_emission[1][truth]
            total += (cluster.size - count) * cluster.log_emission[0][truth]
        return total

    cdef inline double _log_marginal(self, int r, int pair, int cell) noexcept nogil:
        """Return that log-likelihood, summed over whether the representative has the edge."""
        cdef double density = self.representatives[r].densities[cell]
        return log_add(
            log1p(-density) + self._log_emissions(r, pair, 0),
            log(density) + self._log_emissions(r, pair, 1),
        )

    cdef inline double _edge_chance(self, int r, int pair, int cell) noexcept nogil:
        """Return the posterior probability that the representative has the edge."""
        cdef double density = self.representatives[r].densities[cell]
        cdef double log_against = self._log_emissions(r, pair, 0) - self._log_emissions(r, pair, 1)
        return density / (density + (1 - density) * exp(min(log_against, MAX_LOG_ODDS)))

    cdef inline double _log_predictive(
        self, int c, int pair, int cell, bint is_edge
    ) noexcept nogil:
        """Return the log chance that one more member of a cluster has the edge, or lacks it."""
        cdef double* rates = self.clusters[c].rates
        cdef double truth = self._edge_chance(c, pair, cell)
        cdef double seen = truth * (1 - rates[FALSE_NEGATIVE]) + (1 - truth) * rates[FALSE_POSITIVE]
        return log(seen if is_edge else max(1 - seen, 1e-300))

    cdef int _clear_cache(self, int c, int width) except -1 nogil:
        """Make room for ``width`` values for each cell and each count of an edge in cluster ``c``.

        Pairs that agree in those two have the same law, which is computed when first needed.
        """
        cdef size_t n_cells = self.representatives[c].densities.size()
        self.cache.assign((self.clusters[c].size + 1) * n_cells * width, NOT_COMPUTED)
        return 0

    cdef inline size_t _cache_index(self, int c, int pair, size_t cell) noexcept nogil:
        return cell * (self.clusters[c].size + 1) + self.clusters[c].edge_counts[pair]

    # The Gibbs steps.

    cdef int _draw_edges(self, int r) except -1 nogil:
        """Draw a representative. Its edges are independent, given the rest of the state."""
        cdef Representative* graph = &self.representatives[r]
        cdef double* chance
        cdef int pair, cell
        self._clear_cache(r, 1)
        graph.bits.assign(self.pairs.n_words, 0)
        graph.n_edges = 0
        for pair in self.used_pairs:
            cell = self._cell_of(r, pair)
            chance = &self.cache[self._cache_index(r, pair, cell)]
            # A shared representative depends on the counts of every cluster, which the index lacks.
            if self.shared or chance[0] == NOT_COMPUTED:
                chance[0] = self._edge_chance(r, pair, cell)
            set_edge(graph, pair, uniform(self.stream) < chance[0])
        if <int> self.used_pairs.size() < self.pairs.size:
            self._draw_unused_edges(r)
        return 0

    cdef int _draw_unused_edges(self, int r) except -1 nogil:
        """Take geometric skips at the largest chance of any cell, and thin to each pair's own."""
        cdef Representative* graph = &self.representatives[r]
        cdef vector[double] chances
        cdef double largest = 1e-300
        cdef double position = -1
        cdef int pair, cell
        for cell in range(<int> graph.densities.size()):
            chances.push_back(self._edge_chance(r, UNUSED_PAIR, cell))
            largest = max(largest, chances[cell])
        while True:
            position += 1 + floor(log_uniform(self.stream) / log1p(-largest))
            if not position < self.pairs.size:  # In this form, a NaN ends the loop too.
                return spend(self.meter, 30 * largest * self.pairs.size)
            pair = <int> position
            if not get_bit(self.used_bits.data(), pair):
                cell = self._cell_of(r, pair)
                set_edge(graph, pair, largest * uniform(self.stream) < chances[cell])

    cdef int _draw_collapsed_label(self, int i) except -1 nogil:
        """Draw the cluster of graph ``i``, with the representatives and the weights summed out.

        The representative of a small cluster copies its members, and would hold them for ever.
        """
        cdef vector[double] weights = vector[double](self.clusters.size())
        cdef vector[double] n_unused
        cdef int c, pair, cell, is_edge
        cdef double* log_chance
        self._count_member(i, -1)
        for c in range(<int> weights.size()):
            weights[c] = log(self.concentration + self.clusters[c].size)
            self._clear_cache(c, 2)
            self.block_sampler.count_pairs(self.representatives[c], n_unused)
            for pair in self.used_pairs:
                is_edge = get_bit(&self.graphs[i, 0], pair)
                cell = self._cell_of(c, pair)
                log_chance = &self.cache[2 * self._cache_index(c, pair, cell) + is_edge]
                if log_chance[0] == NOT_COMPUTED:
                    log_chance[0] = self._log_predictive(c, pair, cell, is_edge)
                weights[c] += log_chance[0]
                n_unused[cell] -= 1
            for cell in range(<int> n_unused.size()):
                weights[c] += n_unused[cell] * self._log_predictive(c, UNUSED_PAIR, cell, False)
            spend(self.meter, 100 + 5.0 * self.used_pairs.size())
        cumulate(weights)
        self.labels[i] = pick(self.stream, weights)
        return self._count_member(i, 1)

    cdef int _draw_labels(self, bint move_labels) except -1 nogil:
        """Draw each graph's cluster. This sets ``log_likelihood`` and ``n_kept`` in any case."""
        cdef int n_clusters = self.clusters.size()
        cdef int i, c, n_seen, n_true
        cdef int n_common = 0
        cdef vector[double] weights = vector[double](n_clusters)
        cdef vector[int] common_by_cluster = vector[int](n_clusters)
        cdef Cluster* cluster
        cdef Representative* graph
        self.log_likelihood = 0
        for i in range(<int> self.labels.size()):
            n_seen = self.n_edges[i]
            for c in range(n_clusters):
                cluster = &self.clusters[c]
                graph = self._representative_of(c)
                if c == 0 or not self.shared:
                    n_common = self._count_common(i, graph.bits.data())
                common_by_cluster[c] = n_common
                n_true = graph.n_edges
                weights[c] = (
                    self.log_weights[c]
                    + n_common * cluster.log_emission[1][1]
                    + (n_true - n_common) * cluster.log_emission[0][1]
                    + (n_seen - n_common) * cluster.log_emission[1][0]
                    + (self.pairs.size - n_true - n_seen + n_common) * cluster.log_emission[0][0]
                )
            self.log_likelihood += cumulate(weights)
            c = pick(self.stream, weights) if move_labels else self.labels[i]
            if c != self.labels[i]:
                self._count_member(i, -1)
                self.labels[i] = c
                self._count_member(i, 1)
            self.n_kept[i] = common_by_cluster[c]
            spend(self.meter, n_clusters * (20.0 + self.used_words[i].size()))
        return 0

    cdef int _draw_rates(self) except -1 nogil:
        """Draw each cluster's error rates, given how its members differ from its representative."""
        cdef int n_clusters = self.clusters.size()
        cdef int i, c
        cdef vector[double] kept = vector[double](n_clusters)
        cdef vector[double] added = vector[double](n_clusters)
        cdef double n_present, n_absent, false_positive, false_negative
        cdef Cluster* cluster
        for i in range(<int> self.labels.size()):
            kept[self.labels[i]] += self.n_kept[i]
            added[self.labels[i]] += self.n_edges[i] - self.n_kept[i]
        for c in range(n_clusters):
            cluster = &self.clusters[c]
            n_present = <double> cluster.size * self._representative_of(c).n_edges
            n_absent = <double> cluster.size * self.pairs.size - n_present
            false_positive = self._draw_rate(cluster, FALSE_POSITIVE, added[c], n_absent - added[c])
            false_negative = self._draw_rate(cluster, FALSE_NEGATIVE, n_present - kept[c], kept[c])
            set_rates(cluster[0], false_positive, false_negative)
        return 0

    cdef double _draw_rate(
        self, Cluster* cluster, int kind, double n_wrong, double n_right
    ) noexcept nogil:
        """Draw from a beta law that is cut at a half: by rejection, or else by a slice step."""
        cdef double a = self.error_shapes[kind][0] + n_wrong
        cdef double b = self.error_shapes[kind][1] + n_right
        cdef double rate = cluster.rates[kind]
        cdef double low = 0
        cdef double high = MAX_RATE
        cdef double log_height, trial
        for _ in range(N_REJECTION_TRIES):
            trial = draw_beta(self.stream, a, b)
            if trial < MAX_RATE:
                return trial
        log_height = (a - 1) * log(rate) + (b - 1) * log1p(-rate) + log_uniform(self.stream)
        for _ in range(MAX_SLICE_TRIES):
            trial = low + (high - low) * uniform(self.stream)
            if trial > 0 and (a - 1) * log(trial) + (b - 1) * log1p(-trial) >= log_height:
                return trial
            # Shrink the interval towards the present rate.
            if trial < rate:
                low = trial
            else:
                high = trial
        return rate

    cdef double _concentration_log_density(self, double value) noexcept nogil:
        """Return the log density of the log concentration, with the weights integrated out."""
        cdef int n_clusters = self.clusters.size()
        cdef int c
        cdef double total = self.sparse_prior[0] * log(value) - self.sparse_prior[1] * value
        for c in range(n_clusters):
            total += lgamma(value + self.clusters[c].size) - lgamma(value)
        return total + lgamma(n_clusters * value) - lgamma(n_clusters * value + self.labels.size())

    cdef void _draw_concentration(self) noexcept nogil:
        """Take one random-walk Metropolis step on the log of the concentration."""
        cdef double trial = self.concentration * exp(CONCENTRATION_STEP * draw_normal(self.stream))
        cdef double proposed = self._concentration_log_density(trial)
        cdef double current = self._concentration_log_density(self.concentration)
        if log_uniform(self.stream) < proposed - current:
            self.concentration = trial
