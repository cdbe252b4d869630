"""The named statistics of ``conditional_test``, as doc/conditional_tests.rst defines them."""

cimport cython

from sknetpop.graph._nulls._cells cimport check_cells

NAMES = ("reciprocity", "triangles", "compartmentalization", "nestedness")


cdef int sort_edges(vector[Edge]& edges, int n_nodes, bint by_row, Lists& out) except -1 nogil:
    cdef size_t k
    cdef int u, place
    out.starts.assign(n_nodes + 2, 0)
    out.others.resize(edges.size())
    out.weights.resize(edges.size())
    for k in range(edges.size()):
        out.starts[2 + (edges[k].row if by_row else edges[k].column)] += 1
    for u in range(n_nodes):
        out.starts[u + 2] += out.starts[u + 1]
    for k in range(edges.size()):
        u = edges[k].row if by_row else edges[k].column
        place = out.starts[u + 1]
        out.starts[u + 1] += 1
        out.others[place] = edges[k].column if by_row else edges[k].row
        out.weights[place] = edges[k].weight
    return 0


cdef inline int degree(Lists& lists, int u) noexcept nogil:
    return lists.starts[u + 1] - lists.starts[u]


cdef double mean_places(Lists& of, Lists& ranked) except? -1 nogil:
    """Sum, over the nodes of one side, the weighted mean rank by degree of their neighbours."""
    cdef int u, k, n = <int> ranked.starts.size() - 2
    # How many nodes have a degree from 1 up to each value.
    cdef vector[int] up_to = vector[int](of.starts.size())
    cdef vector[double] places
    cdef double total = 0, strength, moment
    for u in range(n):
        up_to[degree(ranked, u)] += degree(ranked, u) > 0
    for k in range(1, <int> up_to.size()):
        up_to[k] += up_to[k - 1]
    for u in range(n):
        places.push_back((up_to[max(degree(ranked, u) - 1, 0)] + up_to[degree(ranked, u)]) / 2.0)
    for u in range(<int> of.starts.size() - 2):
        strength = moment = 0
        for k in range(of.starts[u], of.starts[u + 1]):
            strength += of.weights[k]
            moment += of.weights[k] * places[of.others[k]]
        total += moment / strength / up_to.back() if strength else 0
    return total


@cython.final
cdef class Statistic:
    """``held`` has the rows, columns and weights of the edges that every draw shares."""

    def __init__(self, name, shape, held):
        self.kind, (self.n_rows, self.n_columns) = NAMES.index(name), shape
        if self.kind < 2 and self.n_rows != self.n_columns:
            raise ValueError(f"{name} needs a square matrix.")
        self(held)
        self.n_held = self.edges.size()

    def __call__(self, cells):
        check_cells(cells[0], cells[1], self.n_rows, self.n_columns)
        cdef const Py_ssize_t[:] rows = cells[0].astype("intp"), columns = cells[1].astype("intp")
        cdef const double[:] weights = cells[2]
        cdef Py_ssize_t k
        cdef double value
        if weights.shape[0] != rows.shape[0]:
            raise ValueError("Each edge needs a weight.")
        with nogil:
            self.edges.resize(self.n_held)
            for k in range(rows.shape[0]):
                self.edges.push_back(Edge(rows[k], columns[k], weights[k]))
            value = self.evaluate()
        return value

    cdef double evaluate(self) except? -1 nogil:
        sort_edges(self.edges, self.n_rows, True, self.by_row)
        sort_edges(self.edges, self.n_columns, False, self.by_column)
        self.marks.assign(self.n_rows, 0)
        if self.kind == 0:
            return self._reciprocity()
        if self.kind == 1:
            return self._triangles()
        return self._compartmentalization() if self.kind == 2 else self._nestedness()

    cdef double _reciprocity(self) except? -1 nogil:
        cdef Lists* out = &self.by_row
        cdef Lists* into = &self.by_column
        cdef double returned = 0, total = 0
        cdef int u, k
        for u in range(self.n_rows):
            for k in range(out.starts[u], out.starts[u + 1]):
                self.marks[out.others[k]] = out.weights[k]
            for k in range(into.starts[u], into.starts[u + 1]):
                if into.others[k] != u:
                    total += into.weights[k]
                    returned += min(into.weights[k], self.marks[into.others[k]])
            for k in range(out.starts[u], out.starts[u + 1]):
                self.marks[out.others[k]] = 0
        return returned / total if total else 0

    cdef double _triangles(self) except? -1 nogil:
        """List each node's earlier neighbours once, and count the pairs of them that are linked."""
        cdef vector[int] starts = vector[int](1)
        cdef Lists* lists
        cdef int u, v, k, t, side
        cdef double count = 0
        self.touched.clear()
        for u in range(self.n_rows):
            for side in range(2):
                lists = &self.by_row if side else &self.by_column
                for k in range(lists.starts[u], lists.starts[u + 1]):
                    v = lists.others[k]
                    if v < u and self.marks[v] != u:
                        self.marks[v] = u
                        self.touched.push_back(v)
            starts.push_back(<int> self.touched.size())
            for k in range(starts[u], starts[u + 1]):
                v = self.touched[k]
                for t in range(starts[v], starts[v + 1]):
                    count += self.marks[self.touched[t]] == u
        return count

    cdef double _compartmentalization(self) except? -1 nogil:
        cdef Lists* out = &self.by_row
        cdef Lists* into = &self.by_column
        cdef int u, v, k, t
        cdef double total = 0
        for u in range(self.n_rows):
            self.touched.clear()
            for k in range(out.starts[u], out.starts[u + 1]):
                for t in range(into.starts[out.others[k]], into.starts[out.others[k] + 1]):
                    v = into.others[t]
                    if v < u:
                        if self.marks[v] == 0:
                            self.touched.push_back(v)
                        self.marks[v] += 1
            for v in self.touched:
                total += self.marks[v] / (degree(out[0], u) + degree(out[0], v) - self.marks[v])
                self.marks[v] = 0
        return 2 * total / max(1.0, self.n_rows * (self.n_rows - 1.0))

    cdef double _nestedness(self) except? -1 nogil:
        cdef double total = mean_places(self.by_row, self.by_column)
        return (total + mean_places(self.by_column, self.by_row)) / max(1.0, self.edges.size())
