cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, vertex_t
from sknetpop.consensus._fresh cimport FreshLaw
from sknetpop.consensus._law cimport Band, Level, ModePath, Step


cdef struct Cell:
    # After k entries of the mode, and halfway through a swap of entries k and k + 1.
    double whole
    double half


cdef struct Sources:
    # The columns that a step of each kind comes from or leads to, with a weight for each.
    const Cell* inserted
    const Cell* replaced
    double insert_weight
    double replace_weight


@cython.final
cdef class Columns:
    cdef FreshLaw* law
    cdef double repeat
    cdef double insert
    cdef bint is_inserted
    cdef int size
    cdef vector[Step] steps
    cdef Band band
    cdef int stride
    cdef Path path

    cdef vector[Cell] backward
    cdef vector[size_t] firsts
    cdef vector[double] log_scales
    cdef vector[Cell] now
    cdef vector[Cell] next
    cdef vector[Cell] mixed
    cdef vector[Cell] spare
    cdef vector[double] sparse

    cdef int set_source(
        self, FreshLaw* law, ModePath* source, const Level* level, double repeat
    ) except -1 nogil
    cdef double read(self, Path path, Band band) except? -1 nogil
    cdef int fill_gaps(self, double* rows, double* log_scales) except -1 nogil
    cdef int hide_each(
        self, const double* neighbours, double* rows, double* log_scales
    ) except -1 nogil
    cdef int _n_labels(self, int t) noexcept nogil
    cdef vertex_t _label(self, int t, int index) noexcept nogil
    cdef double _tail(self, int t, vertex_t label) noexcept nogil
    cdef Cell* _column(self, Cell* room, int t, int index) noexcept nogil
    cdef Cell* _back(self, int t, int index) noexcept nogil
    cdef int _mix(self, int t, const Cell* given, bint is_forward) except -1 nogil
    cdef void _retreat(
        self, int t, Cell* out, Sources sources, const Cell* matched, vertex_t label
    ) noexcept nogil
    cdef double _advance(self, int t, double* marginals) except? -1 nogil
    cdef int _start(self) except -1 nogil
