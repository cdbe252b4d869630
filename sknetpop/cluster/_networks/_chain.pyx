"""The Gibbs sampler for a mixture of measurement-error models, on graphs of one bit a pair."""

cimport cython
from libc.math cimport exp, floor, lgamma, log, log1p
from libc.stdint cimport int32_t, int64_t, uint64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport (
    Meter, Stream, below, cumulate, log_add, log_uniform, pick, spend, uniform,
)
from sknetpop._core.variates cimport draw_beta, draw_log_dirichlet, draw_normal
from sknetpop.cluster._networks._blocks cimport BlockSampler, Pairs, Representative
from sknetpop.distances._api cimport lowest_bit

import numpy as np

# Neither a probability nor the log of one.
cdef double NOT_YET = 2
# Stands for any pair that is an edge in no graph.
cdef int UNUSED = -1


cdef inline int count_common(const uint64_t* a, const uint64_t* b, int n_words) noexcept nogil:
    cdef uint64_t bits, total = 0
    cdef int word
    for word in range(n_words):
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


cdef struct Cluster:
    int size
    # How many members have each pair as an edge.
    vector[int] counts
    # The false-positive and false-negative rates.
    double rates[2]
    # The log probability of seeing [an edge or none] where the representative has [one or none].
    double seen[2][2]


@cython.final
cdef class NetworkChain:
    """With ``shared``, all clusters have representative 0. ``sparse_prior`` is None, or the shape
    and rate of the prior for the concentration of the weights.

    Pairs that are an edge in no graph are alike within each cell of a block model. They are handled
    together, so that a sweep's cost follows the edges that exist.
    """

    cdef const uint64_t[:, ::1] graphs
    cdef vector[int] n_edges
    # The pairs that are an edge in some graph, and each graph's words that are not 0.
    cdef vector[int] used_pairs
    cdef vector[uint64_t] used_bits
    cdef vector[vector[int]] used_words
    cdef Pairs pairs
    cdef BlockSampler block_sampler
    cdef Stream stream
    cdef Meter meter
    cdef bint shared
    cdef bint is_sparse
    # The shapes of the prior for the false-positive rate, and for the false-negative rate.
    cdef double error_shapes[2][2]
    cdef double sparse_prior[2]
    cdef vector[Cluster] clusters
    cdef vector[Representative] representatives
    cdef vector[double] log_weights
    cdef vector[int] labels
    cdef vector[int] common
    cdef vector[double] table
    cdef double concentration
    cdef double log_likelihood

    def __init__(
        self,
        graphs,
        BlockSampler blocks not None,
        bint shared,
        error_priors,
        sparse_prior,
        Meter meter not None,
        labels,
        rates,
        block_labels,
        densities,
        double concentration,
    ):
        cdef int n = len(graphs), size = blocks.n_blocks, i, c
        self.graphs, self.block_sampler, self.shared, self.meter = graphs, blocks, shared, meter
        self.pairs, self.stream = blocks.pairs, blocks.stream
        n_representatives = 1 if shared else len(rates)
        if (
            graphs.shape != (len(labels), self.pairs.n_words)
            or block_labels.shape != (n_representatives, self.pairs.n_vertices)
            or densities.shape != (n_representatives, size, size)
            or not 0 <= labels.min() <= labels.max() < len(rates)
            or not 0 <= block_labels.min() <= block_labels.max() < size
            or int(graphs[:, self.pairs.n_words - 1].max()) >> ((self.pairs.size - 1) % 64) > 1
        ):
            raise ValueError("The state does not match the graphs.")
        self.error_shapes = error_priors
        self.is_sparse, self.concentration = sparse_prior is not None, concentration
        self.sparse_prior[0], self.sparse_prior[1] = sparse_prior or (0, 0)
        self.labels = labels.tolist()
        self.clusters.resize(len(rates))
        self.log_weights.resize(len(rates))
        self.common.resize(n)
        for c in range(len(rates)):
            self.clusters[c].counts.resize(self.pairs.size)
            set_rates(self.clusters[c], rates[c, 0], rates[c, 1])
        self.representatives.resize(n_representatives)
        for c in range(n_representatives):
            self.representatives[c].bits.resize(self.pairs.n_words)
            self.representatives[c].blocks = block_labels[c].tolist()
            self.representatives[c].densities = densities[c].ravel().tolist()
        with nogil:
            self._find_used()
            for i in range(n):
                self.n_edges.push_back(self._common(i, &self.graphs[i, 0]))
                self._count(i, 1)

    def parameters(self):
        """Return the rates, each representative's blocks and densities, and the concentration."""
        cdef int size = self.block_sampler.n_blocks, n = self.representatives.size(), r
        return (
            np.array([self.clusters[c].rates for c in range(self.clusters.size())]),
            np.array([self.representatives[r].blocks for r in range(n)], dtype=np.int32),
            np.reshape([self.representatives[r].densities for r in range(n)], (-1, size, size)),
            self.concentration,
        )

    def packed_representatives(self):
        cdef int n = self.representatives.size(), r
        return np.array([self.representatives[r].bits for r in range(n)], dtype=np.uint64)

    def advance(self, int n_sweeps, int n_collapsed, bint move_labels=True):
        """Return each sweep's labels, rates, weights and log-likelihood."""
        cdef int n = self.labels.size(), size = self.clusters.size(), t, i, c
        cdef int32_t[:, ::1] labels = np.empty((n_sweeps, n), dtype=np.int32)
        cdef double[:, :, ::1] rates = np.empty((n_sweeps, size, 2))
        cdef double[:, ::1] weights = np.empty((n_sweeps, size))
        cdef double[::1] log_likelihoods = np.empty(n_sweeps)
        with nogil:
            for t in range(n_sweeps):
                self._sweep(n_collapsed, move_labels)
                for i in range(n):
                    labels[t, i] = self.labels[i]
                for c in range(size):
                    rates[t, c, 0] = self.clusters[c].rates[0]
                    rates[t, c, 1] = self.clusters[c].rates[1]
                    weights[t, c] = exp(self.log_weights[c])
                log_likelihoods[t] = self.log_likelihood
        return tuple(map(np.asarray, (labels, rates, weights, log_likelihoods)))

    def evidence(self):
        """Return each representative's log joint density with its members, its edges summed out."""
        cdef int r, j, cell
        cdef double total
        cdef vector[double] n_unused
        scores = []
        for r in range(<int> self.representatives.size()):
            with nogil:
                total = self.block_sampler.log_prior(self.representatives[r])
                self.block_sampler.count_pairs(self.representatives[r], n_unused)
                for j in self.used_pairs:
                    n_unused[self._cell(r, j)] -= 1
                    total += self._log_marginal(r, j, self._cell(r, j))
                for cell in range(<int> n_unused.size()):
                    total += n_unused[cell] * self._log_marginal(r, UNUSED, cell)
            scores.append(total)
        return np.array(scores)

    cdef int _sweep(self, int n_collapsed, bint move_labels) except -1 nogil:
        """The representatives are drawn before anything is conditioned on them."""
        cdef int r, c, size = self.clusters.size()
        for _ in range(n_collapsed if size > 1 and not self.shared else 0):
            self._draw_collapsed_label(below(self.stream, self.labels.size()))
        if self.is_sparse:
            self._draw_concentration()
        for c in range(size):
            self.log_weights[c] = self.concentration + self.clusters[c].size
        draw_log_dirichlet(self.stream, self.log_weights.data(), size)
        for r in range(<int> self.representatives.size()):
            self._draw_edges(r)
            self.block_sampler.update(self.representatives[r])
            spend(self.meter, 1000 + self.pairs.n_words + 20.0 * self.used_pairs.size())
        self._draw_labels(move_labels)
        return self._draw_rates()

    cdef inline int _common(self, int i, const uint64_t* bits) noexcept nogil:
        cdef int word, total = 0
        if 4 * <int> self.used_words[i].size() > self.pairs.n_words:
            return count_common(&self.graphs[i, 0], bits, self.pairs.n_words)
        for word in self.used_words[i]:
            total += count_common(&self.graphs[i, word], bits + word, 1)
        return total

    cdef int _find_used(self) except -1 nogil:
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
                self.used_pairs.push_back(64 * word + lowest_bit(bits))
                bits &= bits - 1
        return 0

    cdef inline int _cell(self, int r, int j) noexcept nogil:
        cdef int* blocks = self.representatives[r].blocks.data()
        cdef int a = blocks[self.pairs.tails[j]], b = blocks[self.pairs.heads[j]]
        if a > b and not self.pairs.directed:
            a, b = b, a
        return a * self.block_sampler.n_blocks + b

    cdef int _count(self, int i, int change) except -1 nogil:
        cdef Cluster* cluster = &self.clusters[self.labels[i]]
        cdef int word
        cdef uint64_t bits
        cluster.size += change
        for word in self.used_words[i]:
            bits = self.graphs[i, word]
            while bits:
                cluster.counts[64 * word + lowest_bit(bits)] += change
                bits &= bits - 1
        return spend(self.meter, 4.0 * self.n_edges[i])

    cdef inline double _log_seen(self, int r, int j, int truth) noexcept nogil:
        """Return the log-likelihood of pair ``j`` in the graphs that have representative ``r``."""
        cdef double total = 0
        cdef Cluster* cluster
        cdef int c, count
        for c in range(r, <int> self.clusters.size() if self.shared else r + 1):
            cluster = &self.clusters[c]
            count = 0 if j == UNUSED else cluster.counts[j]
            total += count * cluster.seen[1][truth]
            total += (cluster.size - count) * cluster.seen[0][truth]
        return total

    cdef inline double _log_marginal(self, int r, int j, int cell) noexcept nogil:
        cdef double density = self.representatives[r].densities[cell]
        return log_add(
            log1p(-density) + self._log_seen(r, j, 0), log(density) + self._log_seen(r, j, 1)
        )

    cdef inline double _edge_chance(self, int r, int j, int cell) noexcept nogil:
        cdef double density = self.representatives[r].densities[cell]
        cdef double odds = exp(min(self._log_seen(r, j, 0) - self._log_seen(r, j, 1), 700.0))
        return density / (density + (1 - density) * odds)

    cdef inline double _log_next(self, int c, int j, int cell, bint is_edge) noexcept nogil:
        """Return the log chance that one more member of a cluster has the edge, or lacks it."""
        cdef double chance = self._edge_chance(c, j, cell)
        chance = chance * (1 - self.clusters[c].rates[1]) + (1 - chance) * self.clusters[c].rates[0]
        return log(chance if is_edge else max(1 - chance, 1e-300))

    cdef int _reset_table(self, int c, int width) except -1 nogil:
        """Pairs with the same count and blocks share their values, computed when needed."""
        cdef size_t n_cells = self.representatives[c].densities.size()
        self.table.assign((self.clusters[c].size + 1) * n_cells * width, NOT_YET)
        return 0

    cdef inline size_t _place(self, int c, int j, size_t cell) noexcept nogil:
        return cell * (self.clusters[c].size + 1) + self.clusters[c].counts[j]

    cdef int _draw_edges(self, int r) except -1 nogil:
        cdef Representative* graph = &self.representatives[r]
        cdef double* chance
        cdef int j, cell
        self._reset_table(r, 1)
        graph.bits.assign(self.pairs.n_words, 0)
        graph.n_edges = 0
        for j in self.used_pairs:
            cell = self._cell(r, j)
            chance = &self.table[self._place(r, j, cell)]
            if self.shared or chance[0] == NOT_YET:
                chance[0] = self._edge_chance(r, j, cell)
            set_edge(graph, j, uniform(self.stream) < chance[0])
        return self._draw_unused_edges(r) if <int> self.used_pairs.size() < self.pairs.size else 0

    cdef int _draw_unused_edges(self, int r) except -1 nogil:
        """Skip ahead at the largest chance of any cell, and thin down to each pair's own."""
        cdef Representative* graph = &self.representatives[r]
        cdef vector[double] chances
        cdef double top = 1e-300, place = -1
        cdef int j, cell
        for cell in range(<int> graph.densities.size()):
            chances.push_back(self._edge_chance(r, UNUSED, cell))
            top = max(top, chances[cell])
        while True:
            place += 1 + floor(log_uniform(self.stream) / log1p(-top))
            if not place < self.pairs.size:
                return spend(self.meter, 30 * top * self.pairs.size)
            j = <int> place
            if not (self.used_bits[j >> 6] >> (j & 63)) & 1:
                set_edge(graph, j, top * uniform(self.stream) < chances[self._cell(r, j)])

    cdef int _draw_collapsed_label(self, int i) except -1 nogil:
        """Sum out the representatives, which would hold a graph in a small cluster for ever."""
        cdef vector[double] weights = vector[double](self.clusters.size()), n_unused
        cdef int c, j, cell, is_edge
        cdef double* log_chance
        self._count(i, -1)
        for c in range(<int> weights.size()):
            weights[c] = log(self.concentration + self.clusters[c].size)
            self._reset_table(c, 2)
            self.block_sampler.count_pairs(self.representatives[c], n_unused)
            for j in self.used_pairs:
                is_edge, cell = (self.graphs[i, j >> 6] >> (j & 63)) & 1, self._cell(c, j)
                log_chance = &self.table[2 * self._place(c, j, cell) + is_edge]
                if log_chance[0] == NOT_YET:
                    log_chance[0] = self._log_next(c, j, cell, is_edge)
                weights[c] += log_chance[0]
                n_unused[cell] -= 1
            for cell in range(<int> n_unused.size()):
                weights[c] += n_unused[cell] * self._log_next(c, UNUSED, cell, False)
            spend(self.meter, 100 + 5.0 * self.used_pairs.size())
        cumulate(weights)
        self.labels[i] = pick(self.stream, weights)
        return self._count(i, 1)

    cdef int _draw_labels(self, bint move) except -1 nogil:
        cdef int size = self.clusters.size(), i, c, hits = 0, n_true
        cdef vector[double] weights = vector[double](size)
        cdef vector[int] common = vector[int](size)
        cdef Cluster* cluster
        cdef Representative* graph
        self.log_likelihood = 0
        for i in range(<int> self.labels.size()):
            for c in range(size):
                cluster, graph = &self.clusters[c], &self.representatives[0 if self.shared else c]
                if c == 0 or not self.shared:
                    hits = self._common(i, graph.bits.data())
                common[c], n_true = hits, graph.n_edges
                weights[c] = (
                    self.log_weights[c]
                    + hits * cluster.seen[1][1]
                    + (n_true - hits) * cluster.seen[0][1]
                    + (self.n_edges[i] - hits) * cluster.seen[1][0]
                    + (self.pairs.size - n_true - self.n_edges[i] + hits) * cluster.seen[0][0]
                )
            self.log_likelihood += cumulate(weights)
            c = pick(self.stream, weights) if move else self.labels[i]
            if c != self.labels[i]:
                self._count(i, -1)
                self.labels[i] = c
                self._count(i, 1)
            self.common[i] = common[c]
            spend(self.meter, size * (20.0 + self.used_words[i].size()))
        return 0

    cdef int _draw_rates(self) except -1 nogil:
        cdef int size = self.clusters.size(), i, c
        cdef vector[double] hits = vector[double](size), extras = vector[double](size)
        cdef double n_true, n_false, positive, negative
        cdef Cluster* cluster
        for i in range(<int> self.labels.size()):
            hits[self.labels[i]] += self.common[i]
            extras[self.labels[i]] += self.n_edges[i] - self.common[i]
        for c in range(size):
            cluster = &self.clusters[c]
            n_true = <double> cluster.size * self.representatives[0 if self.shared else c].n_edges
            n_false = <double> cluster.size * self.pairs.size - n_true
            positive = self._draw_rate(0, cluster.rates[0], extras[c], n_false - extras[c])
            negative = self._draw_rate(1, cluster.rates[1], n_true - hits[c], hits[c])
            set_rates(cluster[0], positive, negative)
        return 0

    cdef double _draw_rate(self, int k, double rate, double n_wrong, double n_right) noexcept nogil:
        """Draw from a beta law cut at a half: by rejection, or if that fails by a slice step."""
        cdef double a = self.error_shapes[k][0] + n_wrong, b = self.error_shapes[k][1] + n_right
        cdef double low = 0, high = 0.5, level, trial
        for _ in range(4):
            trial = draw_beta(self.stream, a, b)
            if trial < 0.5:
                return trial
        level = (a - 1) * log(rate) + (b - 1) * log1p(-rate) + log_uniform(self.stream)
        for _ in range(200):
            trial = low + (high - low) * uniform(self.stream)
            if trial > 0 and (a - 1) * log(trial) + (b - 1) * log1p(-trial) >= level:
                return trial
            low, high = (trial, high) if trial < rate else (low, trial)
        return rate

    cdef double _concentration_density(self, double value) noexcept nogil:
        """Return the log density of the log concentration, with the weights integrated out."""
        cdef int size = self.clusters.size(), c
        cdef double total = self.sparse_prior[0] * log(value) - self.sparse_prior[1] * value
        for c in range(size):
            total += lgamma(value + self.clusters[c].size) - lgamma(value)
        return total + lgamma(size * value) - lgamma(size * value + self.labels.size())

    cdef void _draw_concentration(self) noexcept nogil:
        cdef double trial = self.concentration * exp(1.2 * draw_normal(self.stream))
        cdef double gain = self._concentration_density(trial)
        if log_uniform(self.stream) < gain - self._concentration_density(self.concentration):
            self.concentration = trial


cdef inline void set_edge(Representative* graph, int j, uint64_t is_edge) noexcept nogil:
    graph.bits[j >> 6] |= is_edge << (j & 63)
    graph.n_edges += is_edge


cdef void set_rates(Cluster& cluster, double positive, double negative) noexcept nogil:
    cluster.rates[0], cluster.rates[1] = positive, negative
    cluster.seen[1][0], cluster.seen[0][0] = log(positive), log1p(-positive)
    cluster.seen[0][1], cluster.seen[1][1] = log(negative), log1p(-negative)
