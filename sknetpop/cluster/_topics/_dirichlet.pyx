"""Draw many sparse Dirichlet laws at once."""

from libc.math cimport exp
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Stream
from sknetpop._core.variates cimport draw_exponential, draw_log_dirichlet, random_standard_gamma

import numpy as np

cdef double TINY = 1e-100
# With a shape of at least this, a gamma variate is too unlikely to be tiny for logs to be needed.
cdef double SAFE_SHAPE = 0.5


cdef inline double draw_gamma(Stream stream, double shape) noexcept nogil:
    if shape >= 1:
        return random_standard_gamma(stream.bits, shape)
    cdef double log_share = -draw_exponential(stream) / shape
    if log_share < -300:
        return 0
    return random_standard_gamma(stream.bits, shape + 1) * exp(log_share)


cdef void draw_row(Stream stream, vector[double]& shapes) noexcept nogil:
    """Replace the shapes by a Dirichlet draw."""
    cdef double total = 0, top = 0
    cdef size_t k
    for k in range(shapes.size()):
        top = max(top, shapes[k])
    if top >= SAFE_SHAPE:
        for k in range(shapes.size()):
            shapes[k] = draw_gamma(stream, shapes[k])
    else:
        draw_log_dirichlet(stream, shapes.data(), shapes.size())
        for k in range(shapes.size()):
            shapes[k] = exp(shapes[k])
    for k in range(shapes.size()):
        total += shapes[k]
    for k in range(shapes.size()):
        shapes[k] = max(shapes[k] / max(total, TINY), TINY)


def draw_rows(
    double weight,
    const double[::1] means,
    const double[::1] counts,
    const int64_t[::1] rows,
    Stream stream not None,
):
    """Draw each row from its posterior. ``rows`` is sorted, and gives the row of each cell.

    A row's prior has ``weight`` and these means. What they lack of 1 belongs to the other cells.
    """
    cdef Py_ssize_t n = rows.shape[0], start = 0, stop, k
    if not n == means.shape[0] == counts.shape[0]:
        raise ValueError("Each cell needs a mean, a count and a row.")
    cdef double[::1] out = np.empty(n)
    cdef vector[double] shapes
    cdef double rest
    with nogil:
        while start < n:
            shapes.clear()
            stop, rest = start, 1
            while stop < n and rows[stop] == rows[start]:
                shapes.push_back(max(weight * means[stop] + counts[stop], TINY))
                rest -= means[stop]
                stop += 1
            shapes.push_back(max(weight * rest, TINY))
            draw_row(stream, shapes)
            for k in range(start, stop):
                out[k] = shapes[k - start]
            start = stop
    return np.asarray(out)
