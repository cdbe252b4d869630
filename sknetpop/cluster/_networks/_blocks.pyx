"""Gibbs steps for the block model of one representative graph."""

cimport cython
from libc.math cimport lgamma, log, log1p

from sknetpop._core.runtime cimport cumulate, pick
from sknetpop._core.variates cimport draw_beta, draw_log_dirichlet
from sknetpop.distances._api cimport lowest_bit


@cython.final
cdef class Pairs:
    """The pairs of vertices that can hold an edge, from their places in a flattened matrix."""

    def __init__(self, cells, int n_vertices, bint directed, bint self_loops):
        if not len(cells) or not 0 <= cells.min() <= cells.max() < n_vertices * n_vertices:
            raise ValueError("The pairs do not match the vertices.")
        self.n_vertices, self.directed, self.self_loops = n_vertices, directed, self_loops
        self.tails, self.heads = divmod(cells.astype("int32"), n_vertices)
        self.size = len(cells)
        self.n_words = (self.size + 63) // 64


@cython.final
cdef class BlockSampler:
    def __init__(
        self,
        Pairs pairs not None,
        int n_blocks,
        edge_prior,
        double concentration,
        Stream stream not None,
    ):
        if n_blocks < 1:
            raise ValueError("At least one block is needed.")
        self.pairs, self.n_blocks, self.stream = pairs, n_blocks, stream
        self.edge_shapes[0], self.edge_shapes[1] = edge_prior
        self.concentration = concentration
        self.successors.resize(pairs.n_vertices)
        self.predecessors.resize(pairs.n_vertices)

    cdef int update(self, Representative& graph) except -1 nogil:
        """Draw the densities given the graph and the blocks, and then the blocks."""
        self._list_neighbours(graph)
        self._draw_densities(graph)
        return self._draw_blocks(graph) if self.n_blocks > 1 else 0

    cdef int count_pairs(self, Representative& graph, vector[double]& n_pairs) except -1 nogil:
        """Count the pairs in each cell. Undirected pairs all count above the diagonal."""
        cdef int size = self.n_blocks, a, b
        cdef double* count
        self.sizes.assign(size, 0)
        for a in graph.blocks:
            self.sizes[a] += 1
        n_pairs.assign(size * size, 0)
        for a in range(size):
            for b in range(0 if self.pairs.directed else a, size):
                count = &n_pairs[a * size + b]
                count[0] = <double> self.sizes[a] * self.sizes[b]
                if a == b:
                    count[0] = (count[0] - self.sizes[a]) / (1 if self.pairs.directed else 2)
                    count[0] += self.sizes[a] * self.pairs.self_loops
        return 0

    cdef double log_prior(self, Representative& graph) except? -1 nogil:
        """Return the log probability of the blocks, with their shares integrated out."""
        cdef double shape = self.concentration, total = lgamma(self.n_blocks * shape)
        cdef int block
        self.sizes.assign(self.n_blocks, 0)
        for block in graph.blocks:
            total += log(shape + self.sizes[block])
            self.sizes[block] += 1
        return total - lgamma(self.n_blocks * shape + self.pairs.n_vertices)

    cdef int _list_neighbours(self, Representative& graph) except -1 nogil:
        """An undirected edge is listed once, from its lower vertex."""
        cdef int vertex, word, j, tail, head
        cdef uint64_t bits
        self.has_loop.assign(self.pairs.n_vertices, False)
        for vertex in range(self.pairs.n_vertices):
            self.successors[vertex].clear()
            self.predecessors[vertex].clear()
        for word in range(self.pairs.n_words):
            bits = graph.bits[word]
            while bits:
                j = 64 * word + lowest_bit(bits)
                bits &= bits - 1
                tail, head = self.pairs.tails[j], self.pairs.heads[j]
                if tail == head:
                    self.has_loop[tail] = True
                else:
                    self.successors[tail].push_back(head)
                    self.predecessors[head].push_back(tail)
        return 0

    cdef int _draw_densities(self, Representative& graph) except -1 nogil:
        cdef int size = self.n_blocks, a, b, tail, head
        cdef vector[double] edges = vector[double](size * size)
        cdef vector[double] n_pairs
        cdef double n_edges
        self.count_pairs(graph, n_pairs)
        for tail in range(self.pairs.n_vertices):
            a = graph.blocks[tail]
            edges[a * size + a] += self.has_loop[tail]
            for head in self.successors[tail]:
                edges[a * size + graph.blocks[head]] += 1
        for a in range(size):
            for b in range(0 if self.pairs.directed else a, size):
                n_edges = edges[a * size + b]
                if a != b and not self.pairs.directed:
                    n_edges += edges[b * size + a]
                graph.densities[a * size + b] = draw_beta(
                    self.stream,
                    self.edge_shapes[0] + n_edges,
                    self.edge_shapes[1] + n_pairs[a * size + b] - n_edges,
                )
                if not self.pairs.directed:
                    graph.densities[b * size + a] = graph.densities[a * size + b]
        return 0

    cdef int _draw_blocks(self, Representative& graph) except -1 nogil:
        cdef int size = self.n_blocks, vertex, other, a, b
        cdef vector[double] log_shares, absent, odds, weights = vector[double](size)
        cdef vector[int] outward, inward
        for a in range(size):
            log_shares.push_back(self.concentration + self.sizes[a])
        draw_log_dirichlet(self.stream, log_shares.data(), size)
        for a in range(size * size):
            absent.push_back(log1p(-graph.densities[a]))
            odds.push_back(log(graph.densities[a]) - absent[a])
        for vertex in range(self.pairs.n_vertices):
            self.sizes[graph.blocks[vertex]] -= 1
            outward.assign(size, 0)
            inward.assign(size, 0)
            for other in self.successors[vertex]:
                outward[graph.blocks[other]] += 1
            for other in self.predecessors[vertex]:
                inward[graph.blocks[other]] += 1
            for a in range(size):
                weights[a] = log_shares[a]
                if self.pairs.self_loops:
                    weights[a] += absent[a * size + a] + self.has_loop[vertex] * odds[a * size + a]
                for b in range(size):
                    weights[a] += outward[b] * odds[a * size + b] + inward[b] * odds[b * size + a]
                    weights[a] += self.sizes[b] * (
                        absent[a * size + b] + self.pairs.directed * absent[b * size + a]
                    )
            cumulate(weights)
            a = pick(self.stream, weights)
            graph.blocks[vertex] = a
            self.sizes[a] += 1
        return 0
