"""Random choices and the count of work, inlined into the loops of the kernels."""

cimport cython
from libc.math cimport INFINITY, exp, log, log1p
from libcpp.vector cimport vector


cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void* state
        double (*next_double)(void* state) noexcept nogil


@cython.final
cdef class Stream:
    cdef object generator
    cdef bitgen_t* bits


@cython.final
cdef class Meter:
    cdef object stop
    cdef readonly double spent
    cdef double next_poll

    cdef int poll(self) except -1 nogil


cdef inline int spend(Meter meter, double work) except -1 nogil:
    """Count work, in units of about a nanosecond, and now and then let Python interrupt it."""
    meter.spent += work
    if meter.spent >= meter.next_poll:
        meter.poll()
    return 0


cdef inline double uniform(Stream stream) noexcept nogil:
    """Draw from the interval [0, 1)."""
    return stream.bits.next_double(stream.bits.state)


cdef inline double log_uniform(Stream stream) noexcept nogil:
    """Draw the log of a uniform variable on (0, 1], which is always finite."""
    return log(1 - uniform(stream))


cdef inline int below(Stream stream, int n) noexcept nogil:
    """Draw an integer uniformly from 0, ..., n - 1."""
    return <int> (uniform(stream) * n)


cdef inline int pick(Stream stream, vector[double]& cumulative) noexcept nogil:
    """Draw an index by bisection, given the running sums of the weights."""
    cdef int low = 0
    cdef int high = <int> cumulative.size() - 1
    cdef int middle
    cdef double target = uniform(stream) * cumulative[high]
    while low < high:
        middle = (low + high) >> 1
        if cumulative[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low


cdef inline int next_parent(
    vector[double]& cumulative, int parent, int child, double offset
) noexcept nogil:
    """Take one step of systematic resampling, and return the particle that ``child`` copies.

    ``cumulative`` holds the running sums of the weights, and ``offset`` is one uniform draw for
    all children. ``parent`` is the result for the child before, or 0 for the first.
    """
    cdef int n = cumulative.size()
    cdef double target = (child + offset) / n * cumulative.back()
    while parent < n - 1 and cumulative[parent] <= target:
        parent += 1
    return parent


cdef inline double probability_at(vector[double]& cumulative, int i) noexcept nogil:
    """Return the probability that ``pick`` draws the index i."""
    return (cumulative[i] - (cumulative[i - 1] if i > 0 else 0)) / cumulative.back()


cdef inline bint select(Stream stream, int n_wanted, int n_left) noexcept nogil:
    """Tell whether to take the next of ``n_left`` items, if ``n_wanted`` of them are needed.

    This is selection sampling: the items that are taken form a uniform subset of the wanted size.
    """
    return n_wanted > 0 and (n_wanted >= n_left or uniform(stream) * n_left < n_wanted)


cdef inline int shuffle(Stream stream, int* items, int n) noexcept nogil:
    """Put the items in a uniformly random order, by the method of Fisher and Yates."""
    cdef int i, j
    for i in range(n - 1, 0, -1):
        j = below(stream, i + 1)
        items[i], items[j] = items[j], items[i]
    return 0


cdef inline double log_add(double a, double b) noexcept nogil:
    """Return log(exp(a) + exp(b)), without overflow."""
    if a < b:
        a, b = b, a
    return a if b == -INFINITY else a + log1p(exp(b - a))


cdef double cumulate(vector[double]& log_weights) noexcept nogil
