from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths, vertex_t


cdef struct Filling:
    # One particle: a vertex for each gap of a path, or GAP where the gap is still open.
    vector[vertex_t] vertices
    double weight
    # The log probability of the path with these vertices.
    double score


cdef class PathFiller:
    # The observation that is being filled.
    cdef Paths x
    # The size of the vocabulary, which is also the code of an unknown label.
    cdef int n_vertices

    cdef int _load(self, Corpus data, Py_ssize_t i) except -1
    cdef int _path_at_turn(self, int turn) noexcept nogil
    cdef int _prepare(self, int j) except -1 nogil
    cdef int _try_vertices(self, int j, int place, double* scores) except -1 nogil
    cdef int _add_law(self, int j, int place, double weight, double* out) except -1 nogil
    cdef int _fill_together(
        self, int j, vector[int]& places, double offset, double* out
    ) except -1 nogil
    cdef void _put(self, vector[int]& places, Filling& filling) noexcept nogil
