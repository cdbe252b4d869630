"""Sums over the ways to pair an observation's paths with those of the mode, in order.

``gains[i * n_sources + j]`` is the log of the factor by which pairing path i with the mode's path
j beats inserting the one and losing the other.
"""

from libc.math cimport exp, log
from libcpp.vector cimport vector


cdef struct Sums:
    vector[double] cells
    bint are_logs


cdef inline double log_sum3(double a, double b, double c) noexcept nogil:
    if a < b:
        a, b = b, a
    if a < c:
        a, c = c, a
    return a + log(1 + exp(b - a) + exp(c - a))


cdef inline double log_at(Sums& sums, int cell) noexcept nogil:
    return sums.cells[cell] if sums.are_logs else log(sums.cells[cell])


cdef inline int sum_in_order(
    const double* gains, int n_paths, int n_sources, Sums& sums
) except -1 nogil:
    """Fill cell (i, j) with the sum for the first i paths and the first j of the mode.

    Every sum is at least 1, so the slower logarithms are needed only against overflow.
    """
    cdef int width = n_sources + 1, i, j, cell
    cdef double* cells
    sums.cells.assign((n_paths + 1) * width, 1)
    cells = sums.cells.data()
    for i in range(n_paths):
        for j in range(n_sources):
            cell = (i + 1) * width + j + 1
            cells[cell] = cells[cell - 1] + (
                cells[cell - width] + cells[cell - width - 1] * exp(gains[i * n_sources + j])
            )
        if not cells[(i + 2) * width - 1] < 1e300:
            break
    else:
        sums.are_logs = False
        return 0
    sums.are_logs = True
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
