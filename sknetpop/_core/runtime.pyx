"""What every long compiled loop needs: random numbers, a count of its work and a way to stop."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer

cdef double WORK_BETWEEN_POLLS = 2e7


class Cancelled(Exception):
    """Raised inside a worker when the caller no longer waits for its result."""


@cython.final
cdef class Stream:
    """A NumPy generator, for use without the GIL by one thread at a time."""

    def __init__(self, generator):
        self.generator = generator
        self.bits = <bitgen_t*> PyCapsule_GetPointer(
            generator.bit_generator.capsule, "BitGenerator"
        )


@cython.final
cdef class Meter:
    """A count of work done. Budgets are set in it and not in time, so one seed gives one result.

    ``stop`` is a ``Monitor`` that can cancel the work, for threads that Ctrl-C does not reach.
    """

    def __init__(self, stop=None):
        self.stop = stop
        self.next_poll = WORK_BETWEEN_POLLS

    cdef int poll(self) except -1 nogil:
        self.next_poll = self.spent + WORK_BETWEEN_POLLS
        with gil:
            PyErr_CheckSignals()
            if self.stop is not None and self.stop.should_stop():
                raise Cancelled
        return 0


cdef double cumulate(vector[double]& log_weights) noexcept nogil:
    """Turn log weights into running sums for ``pick``, and return the log of their total."""
    cdef double top = -INFINITY, total = 0
    cdef size_t i
    for i in range(log_weights.size()):
        top = max(top, log_weights[i])
    if top == -INFINITY:
        return top
    for i in range(log_weights.size()):
        if log_weights[i] > top - 45:
            total += exp(log_weights[i] - top)
        log_weights[i] = total
    return top + log(total)
