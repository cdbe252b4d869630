"""What every long compiled loop needs: random numbers, a count of its work and a way to stop."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer

# Work is counted in units of about a nanosecond, so an interrupt waits for about 20 ms.
cdef double WORK_BETWEEN_POLLS = 2e7
# A weight whose log is this far below the largest is lost in rounding, so its exp is skipped.
cdef double NEGLIGIBLE_LOG_RATIO = 45


class Cancelled(Exception):
    """Raised inside a worker when the caller no longer waits for its result."""


@cython.final
cdef class Stream:
    """A NumPy generator, for use without the GIL by one thread at a time."""

    def __init__(self, generator):
        self.generator = generator  # This keeps the memory behind ``bits`` alive.
        self.bits = <bitgen_t*> PyCapsule_GetPointer(
            generator.bit_generator.capsule, "BitGenerator"
        )


@cython.final
cdef class Meter:
    """A count of the work that a kernel has done.

    Budgets are set in work and not in seconds, so that one seed always gives one result.

    ``stop`` is a ``Monitor`` that can cancel the work, for threads that Ctrl-C does not reach.
    """

    def __init__(self, stop=None):
        self.stop = stop
        self.next_poll = WORK_BETWEEN_POLLS

    cdef int poll(self) except -1 nogil:
        """Take the GIL, and raise if the user has pressed Ctrl-C or the task was cancelled."""
        self.next_poll = self.spent + WORK_BETWEEN_POLLS
        with gil:
            PyErr_CheckSignals()
            if self.stop is not None and self.stop.should_stop():
                raise Cancelled
        return 0


cdef double cumulate(vector[double]& log_weights) noexcept nogil:
    """Turn log weights into running sums for ``pick``, and return the log of their total."""
    cdef double largest = -INFINITY
    cdef double total = 0
    cdef size_t i
    for i in range(log_weights.size()):
        largest = max(largest, log_weights[i])
    if largest == -INFINITY:
        return largest
    for i in range(log_weights.size()):
        if log_weights[i] > largest - NEGLIGIBLE_LOG_RATIO:
            total += exp(log_weights[i] - largest)
        log_weights[i] = total
    return largest + log(total)
