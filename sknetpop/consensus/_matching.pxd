"""Sums over the ways to pair an observation's paths with those of the mode, in order.

``gains[i * n_sources + j]`` is the log of the factor by which pairing path i with the mode's path
j beats inserting the one and losing the other.
"""

from libc.math cimport exp, log
from libcpp.vector cimport vector


cdef inline double log_sum3(double a, double b, double c) noexcept nogil:
    if a < b:
        a, b = b, a
    if a < c:
        a, c = c, a
    return a + log(1 + exp(b - a) + exp(c - a))


cdef inline int sum_in_order(
    const double* gains, int n_paths, int n_sources, vector[double]& sums
) except -1 nogil:
    """Fill cell (i, j) with the log sum for the first i paths and the first j of the mode."""
    cdef int width = n_sources + 1, i, j, cell
    sums.assign((n_paths + 1) * width, 0)
    for i in range(n_paths):
        for j in range(n_sources):
            cell = (i + 1) * width + j + 1
            sums[cell] = log_sum3(
                sums[cell - 1], sums[cell - width],
                sums[cell - width - 1] + gains[i * n_sources + j],
            )
    return 0
