"""Sums over the ways to pair an observation's paths with their sources, the paths of the mode.

Throughout, ``gains[i * n_sources + j]`` is the log of the factor by which pairing path i with
source j beats inserting the one and losing the other.
"""

cimport cython
from libc.math cimport exp, log
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Stream


cdef struct OrderedSums:
    # Cell i * (n_sources + 1) + j sums over the pairings of the first i paths and j sources.
    vector[double] cells
    bint are_logs


cdef struct TakenSets:
    # Weighted sets of the sources that are taken. If all sets are listed, the bits of an index are
    # its set. Otherwise each particle has a row of ``is_taken``.
    vector[double] log_weights
    vector[char] is_taken


@cython.final
cdef class Pairings:
    cdef Stream stream
    cdef bint ordered
    cdef vector[double] gains
    # Item i * (n_sources + 1) + j + 1 sums over the other paths, if path i is a copy of source j.
    # For j = -1, path i is inserted.
    cdef vector[double] log_others

    cdef int n_paths
    cdef int n_sources
    cdef bint lists_all_sets
    cdef bint counts_orders
    cdef OrderedSums forward
    cdef OrderedSums backward
    cdef vector[double] reversed_gains
    cdef vector[double] scaled_gains
    cdef vector[double] cumulative
    cdef vector[double] options

    cdef double log_sum(self, int n_paths, int n_sources) except? -1 nogil
    cdef double log_sum_over_orders(self, int n_paths, int n_sources) except? -1 nogil
    cdef int leave_each_out(self, int n_paths, int n_sources) except -1 nogil
    cdef int _put_surest_paths_first(self) except -1 nogil
    cdef int _start(self, TakenSets& sets, bint counts_orders) except -1 nogil
    cdef double _pair_divisor(self, TakenSets& sets, int index) noexcept nogil
    cdef int _leave_out_in_order(self) except -1 nogil
    cdef int _leave_out(self, TakenSets sets, int start, int stop) except -1 nogil
    cdef int _add_paths(self, TakenSets& sets, int start, int stop) except -1 nogil
    cdef int _add_to_all_sets(self, TakenSets& sets, int path) except -1 nogil
    cdef int _add_to_particles(self, TakenSets& sets, int path) except -1 nogil
    cdef double _log_total(self, TakenSets& sets, int free_source) except? -1 nogil


cdef inline double log_sum3(double a, double b, double c) noexcept nogil:
    if a < b:
        a, b = b, a
    if a < c:
        a, c = c, a
    return a + log(1 + exp(b - a) + exp(c - a))


cdef inline double log_cell(OrderedSums& sums, int cell) noexcept nogil:
    return sums.cells[cell] if sums.are_logs else log(sums.cells[cell])


cdef inline int sum_in_order(
    const double* gains, int n_paths, int n_sources, OrderedSums& sums
) except -1 nogil:
    """Fill S[i, j] = S[i, j - 1] + S[i - 1, j] + S[i - 1, j - 1] * exp(gain).

    Every sum is at least 1, so the slower logarithms are needed only against overflow.
    """
    cdef int width = n_sources + 1, i, j, cell
    sums.cells.assign((n_paths + 1) * width, 1)
    cdef double* cells = sums.cells.data()
    sums.are_logs = False
    for i in range(n_paths):
        for j in range(n_sources):
            cell = (i + 1) * width + j + 1
            cells[cell] = cells[cell - 1] + (
                cells[cell - width] + cells[cell - width - 1] * exp(gains[i * n_sources + j])
            )
        if not cells[(i + 1) * width + n_sources] < 1e300:
            sums.are_logs = True
            break
    if not sums.are_logs:
        return 0

    for cell in range(<int> sums.cells.size()):
        cells[cell] = 0
    for i in range(n_paths):
        for j in range(n_sources):
            cell = (i + 1) * width + j + 1
            cells[cell] = log_sum3(
                cells[cell - 1], cells[cell - width],
                cells[cell - width - 1] + gains[i * n_sources + j],
            )
    return 0
