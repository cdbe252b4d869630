"""Draws from the usual distributions without the GIL, on NumPy's own generators."""

from libc.math cimport exp, log
from libc.stdint cimport int64_t

from sknetpop._core.runtime cimport Stream, bitgen_t, log_add, log_uniform


cdef extern from "numpy/random/distributions.h":
    double random_standard_gamma(bitgen_t* bits, double shape) noexcept nogil
    double random_standard_normal(bitgen_t* bits) noexcept nogil
    double random_standard_exponential(bitgen_t* bits) noexcept nogil
    int64_t random_negative_binomial(bitgen_t* bits, double n, double p) noexcept nogil

    ctypedef struct binomial_t:
        int has_binomial

    int64_t random_binomial(bitgen_t* bits, double p, int64_t n, binomial_t* cache) noexcept nogil


cdef inline double draw_exponential(Stream stream) noexcept nogil:
    return random_standard_exponential(stream.bits)


cdef inline double draw_normal(Stream stream) noexcept nogil:
    return random_standard_normal(stream.bits)


cdef inline double draw_binomial(Stream stream, double n, double chance) noexcept nogil:
    """Return the number of successes in n trials."""
    cdef binomial_t cache
    cache.has_binomial = False  # NumPy then sets the cache up for these n and chance.
    return random_binomial(stream.bits, chance, <int64_t> n, &cache)


cdef inline double draw_negative_binomial(Stream stream, double n, double chance) noexcept nogil:
    """Return the number of failures before n successes."""
    return random_negative_binomial(stream.bits, n, chance)


cdef inline double draw_log_gamma(Stream stream, double shape) noexcept nogil:
    """Return the log of a gamma variate, which for a small shape would itself underflow.

    It uses that Gamma(a) has the distribution of Gamma(a + 1) * U**(1 / a), for a uniform U.
    """
    if shape >= 1:
        return log(random_standard_gamma(stream.bits, shape))
    return log(random_standard_gamma(stream.bits, shape + 1)) + log_uniform(stream) / shape


cdef inline double draw_beta(Stream stream, double a, double b) noexcept nogil:
    """Draw p = X / (X + Y) from two gamma variates.

    The result is kept away from 0 and 1, so that log(p) and log(1 - p) are finite.
    """
    cdef double log_x = draw_log_gamma(stream, a)
    cdef double log_y = draw_log_gamma(stream, b)
    return max(1e-300, min(1 / (1 + exp(log_y - log_x)), 1 - 1e-15))


cdef inline void draw_log_dirichlet(Stream stream, double* shapes, int size) noexcept nogil:
    """Replace the shapes by the logs of a Dirichlet draw: gamma variates over their sum."""
    cdef double log_total = 0
    cdef int k
    for k in range(size):
        shapes[k] = draw_log_gamma(stream, shapes[k])
        log_total = log_add(log_total, shapes[k]) if k else shapes[k]
    for k in range(size):
        shapes[k] -= log_total
