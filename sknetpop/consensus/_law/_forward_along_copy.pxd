cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, vertex_t
from sknetpop.consensus._law._band cimport Band
from sknetpop.consensus._law._fresh_labels cimport FreshLaw
from sknetpop.consensus._law._parameters cimport EntryFates, ModePath, NoiseLevel


cdef struct ColumnCell:
    # The sum after k entries of the mode, and that halfway through a swap of entries k and k + 1.
    double whole
    double half


cdef struct NextColumns:
    # The backward columns that an insertion and a replacement lead to, with a weight for each.
    const ColumnCell* inserted
    const ColumnCell* replaced
    double insert_weight
    double replace_weight


@cython.final
cdef class EditedCopy:
    # The law of a copy of one source, from set_source.
    cdef FreshLaw* fresh
    cdef double repeat
    cdef double insert
    cdef bint is_inserted
    cdef int size
    cdef vector[EntryFates] fates

    # The copy at hand. Each column takes ``stride`` cells, with its padding.
    cdef Path path
    cdef Band band
    cdef int stride
    # The backward columns of position t start at first_cells[t], and have one scale.
    cdef vector[ColumnCell] backward
    cdef vector[size_t] first_cells
    cdef vector[double] log_scales
    # The forward columns of one position, and of the next.
    cdef vector[ColumnCell] forward
    cdef vector[ColumnCell] next_forward

    cdef vector[ColumnCell] mixed
    cdef vector[ColumnCell] spare
    cdef vector[double] kept_sums

    cdef int set_source(
        self, FreshLaw* fresh, ModePath* source, const NoiseLevel* level, double repeat
    ) except -1 nogil
    cdef double log_probability(self, Path path, Band band) except? -1 nogil
    cdef int fill_gaps(self, double* rows, double* log_scales) except -1 nogil
    cdef int hide_each(
        self, const double* neighbours, double* rows, double* log_scales
    ) except -1 nogil

    cdef int _n_labels(self, int t) noexcept nogil
    cdef vertex_t _label(self, int t, int index) noexcept nogil
    cdef double _end_factor(self, int t, vertex_t label) noexcept nogil
    cdef ColumnCell* _column(self, ColumnCell* memory, int t, int index) noexcept nogil
    cdef ColumnCell* _backward_column(self, int t, int index) noexcept nogil
    cdef int _mix(self, int t, const ColumnCell* given, bint is_forward) except -1 nogil
    cdef int _find_next_columns(self, int t, int index, NextColumns* found) except -1 nogil
    cdef void _step_backward(
        self, int t, ColumnCell* out, NextColumns after, const ColumnCell* matched, vertex_t label
    ) noexcept nogil
    cdef int _start_forward(self) except -1 nogil
    cdef double _step_forward(self, int t, double* marginals) except? -1 nogil
    cdef int _sum_around(self, int t, double* inserted, double* replaced) except -1 nogil
