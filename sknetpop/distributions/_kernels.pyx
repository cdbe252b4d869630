"""Python's way into the compiled samplers and normalising constants."""

from libc.math cimport INFINITY

from sknetpop._core.flat cimport Corpus, Paths
from sknetpop._core.runtime cimport Stream
from sknetpop.distributions._envelope cimport Envelope
from sknetpop.distributions._partition cimport Curve, Partition, error_at, is_resolved
from sknetpop.distributions._space cimport Space
from sknetpop.distributions._walker cimport Walker


cdef class LogPartition:
    """log Z of one mode. ``method`` forces "importance" or "annealing", which tests compare."""

    cdef Partition partition
    cdef Curve curve
    cdef double max_work

    def __init__(
        self, Space space not None, Stream stream not None, mode, double max_work, method="auto"
    ):
        self.curve.mode = space.member(mode)
        self.max_work = max_work
        self.partition = Partition(Envelope(space, stream), 3, max_work / 8)
        if method != "auto":
            self.curve.exact_budget_tried = INFINITY
            self.partition.patience = 0 if method == "annealing" else INFINITY

    def refine(self, double gamma, double tol):
        """Work until the standard error at ``gamma`` is within ``tol``, or the budget is spent."""
        cdef Curve* curve = &self.curve
        cdef double growth, error, left
        with nogil:
            self.partition.try_exact(curve, self.max_work / 100)
            while curve.work < self.max_work:
                error = error_at(curve, gamma)
                if is_resolved(curve, gamma) and error <= tol:
                    break
                growth = max(1.25, min(1.1 * (error / tol) ** 2, 4.0))
                if not curve.anchors.empty():
                    left = (self.max_work - curve.work) / curve.anchors.back().work
                    if curve.anchors.back().annealed and left < 1.5:
                        break
                    growth = min(growth, left if curve.anchors.back().annealed else 1.05 + left)
                self.partition.refine(curve, gamma, growth)

    def value(self, double gamma):
        return self.partition.value(&self.curve, gamma)

    def error(self, double gamma):
        return error_at(&self.curve, gamma)

    @property
    def method(self):
        if self.curve.is_exact:
            return "exact"
        annealed = not self.curve.anchors.empty() and self.curve.anchors.back().annealed
        return "annealing" if annealed else "importance"


def draw_exactly(
    Space space not None,
    Stream stream not None,
    mode,
    const double[::1] gammas,
    double head_start,
    double work_per_draw,
):
    """Draw by rejection at each gamma in turn, and return the draws made.

    It stops early once the work passes ``head_start`` plus ``work_per_draw`` for each draw made.
    """
    cdef Paths paths = space.member(mode)
    cdef Envelope envelope = Envelope(space, stream)
    cdef Corpus draws = Corpus()
    cdef double deadline = space.meter.spent + head_start
    cdef Py_ssize_t i = 0
    with nogil:
        envelope.load(paths)
        while i < gammas.shape[0] and space.meter.spent < deadline:
            if gammas[i] != envelope.gamma:
                envelope.tightest(gammas[i])
            if envelope.attempt():
                draws.add(envelope.drawn)
                deadline += work_per_draw
                i += 1
    return draws.to_coded()


def draw_by_mcmc(
    Walker walker not None, mode, start, const double[::1] gammas, long long burn_in, long long lag
):
    """Run one chain from ``start``, and keep a draw every ``lag`` steps after the burn-in."""
    cdef Paths paths = walker.space.member(mode), state = walker.space.member(start)
    cdef Corpus draws = Corpus()
    cdef Py_ssize_t i
    with nogil:
        walker.start(paths, state)
        for i in range(gammas.shape[0]):
            walker.walk(lag + (burn_in if i == 0 else 0), gammas[i])
            draws.add(walker.current)
    return draws.to_coded()
