"""Gibbs steps for the stochastic block model of one representative graph.

Each vertex lies in a block, and a pair of vertices is an edge with the density of its two blocks.
The densities have a beta prior, and the blocks' shares a Dirichlet prior. A *cell* is an ordered
pair of blocks.
"""

cimport cython
from libc.math cimport lgamma, log, log1p

from sknetpop._core.runtime cimport cumulate, pick
from sknetpop._core.variates cimport draw_beta, draw_log_dirichlet
from sknetpop.distances._api cimport lowest_bit


@cython.final
cdef class VertexPairs:
    """The pairs of vertices that can hold an edge, from their places in a flattened matrix."""

    def __init__(self, places, int n_vertices, bint directed, bint self_loops):
        if not len(places) or not 0 <= places.min() <= places.max() < n_vertices * n_vertices:
            raise ValueError("The pairs do not match the vertices.")
        self.n_vertices = n_vertices
        self.directed = directed
        self.self_loops = self_loops
        self.tails, self.heads = divmod(places.astype("int32"), n_vertices)
        self.size = len(places)
        self.n_words = (self.size + WORD_BITS - 1) // WORD_BITS


@cython.final
cdef class BlockSampler:
    """Updates the block model of any representative on these pairs."""

    def __init__(
        self,
        VertexPairs pairs not None,
        int n_blocks,
        edge_prior,
        double concentration,
        Stream stream not None,
    ):
        if n_blocks < 1:
            raise ValueError("At least one block is needed.")
        self.pairs = pairs
        self.n_blocks = n_blocks
        self.stream = stream
        self.edge_shapes[0], self.edge_shapes[1] = edge_prior
        self.concentration = concentration
        self.successors.resize(pairs.n_vertices)
        self.predecessors.resize(pairs.n_vertices)

    cdef int update(self, Representative& graph) except -1 nogil:
        """Draw the densities given the graph and the blocks, and then the blocks."""
        self._list_neighbours(graph)
        self._draw_densities(graph)
        if self.n_blocks > 1:
            self._draw_blocks(graph)
        return 0

    cdef int count_pairs(self, Representative& graph, vector[double]& n_pairs) except -1 nogil:
        """Count the pairs in each cell, and set ``block_sizes``.

        Undirected pairs all count on or above the diagonal.
        """
        cdef int n_blocks = self.n_blocks
        cdef int a, b
        cdef double count
        self.block_sizes.assign(n_blocks, 0)
        for a in graph.blocks:
            self.block_sizes[a] += 1
        n_pairs.assign(n_blocks * n_blocks, 0)
        for a in range(n_blocks):
            for b in range(0 if self.pairs.directed else a, n_blocks):
                count = <double> self.block_sizes[a] * self.block_sizes[b]
                if a == b:
                    count -= self.block_sizes[a]
                    if not self.pairs.directed:
                        count /= 2
                    if self.pairs.self_loops:
                        count += self.block_sizes[a]
                n_pairs[a * n_blocks + b] = count
        return 0

    cdef double log_prior(self, Representative& graph) except? -1 nogil:
        """Return the log probability of the blocks, with their shares integrated out."""
        cdef double total = lgamma(self.n_blocks * self.concentration)
        cdef int block
        self.block_sizes.assign(self.n_blocks, 0)
        for block in graph.blocks:
            total += log(self.concentration + self.block_sizes[block])
            self.block_sizes[block] += 1
        return total - lgamma(self.n_blocks * self.concentration + self.pairs.n_vertices)

    cdef int _list_neighbours(self, Representative& graph) except -1 nogil:
        """Unpack the edges into lists. An undirected edge is listed once, from its lower vertex."""
        cdef int vertex, word, pair, tail, head
        cdef uint64_t bits
        self.has_loop.assign(self.pairs.n_vertices, False)
        for vertex in range(self.pairs.n_vertices):
            self.successors[vertex].clear()
            self.predecessors[vertex].clear()
        for word in range(self.pairs.n_words):
            bits = graph.bits[word]
            while bits:
                pair = WORD_BITS * word + lowest_bit(bits)
                bits &= bits - 1  # This clears the lowest bit.
                tail = self.pairs.tails[pair]
                head = self.pairs.heads[pair]
                if tail == head:
                    self.has_loop[tail] = True
                else:
                    self.successors[tail].push_back(head)
                    self.predecessors[head].push_back(tail)
        return 0

    cdef int _draw_densities(self, Representative& graph) except -1 nogil:
        """Draw each cell's density from its beta posterior."""
        cdef int n_blocks = self.n_blocks
        cdef int a, b, tail, head
        cdef vector[double] edge_counts = vector[double](n_blocks * n_blocks)
        cdef vector[double] n_pairs
        cdef double n_edges
        self.count_pairs(graph, n_pairs)
        for tail in range(self.pairs.n_vertices):
            a = graph.blocks[tail]
            if self.has_loop[tail]:
                edge_counts[a * n_blocks + a] += 1
            for head in self.successors[tail]:
                edge_counts[a * n_blocks + graph.blocks[head]] += 1
        for a in range(n_blocks):
            for b in range(0 if self.pairs.directed else a, n_blocks):
                n_edges = edge_counts[a * n_blocks + b]
                if a != b and not self.pairs.directed:
                    n_edges += edge_counts[b * n_blocks + a]
                graph.densities[a * n_blocks + b] = draw_beta(
                    self.stream,
                    self.edge_shapes[0] + n_edges,
                    self.edge_shapes[1] + n_pairs[a * n_blocks + b] - n_edges,
                )
                if not self.pairs.directed:
                    graph.densities[b * n_blocks + a] = graph.densities[a * n_blocks + b]
        return 0

    cdef int _draw_blocks(self, Representative& graph) except -1 nogil:
        """Draw the blocks' shares, and then each vertex's block given all the others.

        A vertex is first scored as if it had no edges, and each edge then adds its log odds. So the
        work follows the edges, and not the pairs.
        """
        cdef int n_blocks = self.n_blocks
        cdef int vertex, other, a, b, cell, reverse_cell
        cdef double term
        cdef vector[double] log_shares, log_absent, log_odds
        cdef vector[double] weights = vector[double](n_blocks)
        cdef vector[int] n_outward, n_inward
        for a in range(n_blocks):
            log_shares.push_back(self.concentration + self.block_sizes[a])
        draw_log_dirichlet(self.stream, log_shares.data(), n_blocks)
        for cell in range(n_blocks * n_blocks):
            log_absent.push_back(log1p(-graph.densities[cell]))
            log_odds.push_back(log(graph.densities[cell]) - log_absent[cell])

        for vertex in range(self.pairs.n_vertices):
            self.block_sizes[graph.blocks[vertex]] -= 1
            n_outward.assign(n_blocks, 0)
            n_inward.assign(n_blocks, 0)
            for other in self.successors[vertex]:
                n_outward[graph.blocks[other]] += 1
            for other in self.predecessors[vertex]:
                n_inward[graph.blocks[other]] += 1
            for a in range(n_blocks):
                weights[a] = log_shares[a]
                if self.pairs.self_loops:
                    term = log_absent[a * n_blocks + a]
                    if self.has_loop[vertex]:
                        term += log_odds[a * n_blocks + a]
                    weights[a] += term
                for b in range(n_blocks):
                    cell = a * n_blocks + b
                    reverse_cell = b * n_blocks + a
                    weights[a] += (
                        n_outward[b] * log_odds[cell] + n_inward[b] * log_odds[reverse_cell]
                    )
                    term = log_absent[cell]
                    if self.pairs.directed:
                        term += log_absent[reverse_cell]
                    weights[a] += self.block_sizes[b] * term
            cumulate(weights)
            a = pick(self.stream, weights)
            graph.blocks[vertex] = a
            self.block_sizes[a] += 1
        return 0
