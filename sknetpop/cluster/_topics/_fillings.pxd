"""Weighted fillings of the gaps of one path, which grow by one gap at a time."""

from libc.math cimport exp, floor, log
from libcpp.vector cimport vector

from sknetpop._core.flat cimport vertex_t


cdef struct Filling:
    vector[vertex_t] vertices
    double weight
    # The log probability of the path, with the gaps that are still open.
    double score


cdef inline void normalise(vector[double]& logs) noexcept nogil:
    """Turn log weights into probabilities."""
    cdef double top = logs[0], total = 0
    cdef size_t k
    for k in range(logs.size()):
        top = max(top, logs[k])
    for k in range(logs.size()):
        logs[k] = exp(logs[k] - top)
        total += logs[k]
    for k in range(logs.size()):
        logs[k] /= total


cdef inline int order_gaps(
    vector[int]& places, int start, int end, vector[size_t]& order
) except -1 nogil:
    """Gaps that open a path are filled backwards from its first known entry, which says most."""
    cdef size_t n_leading = 0, k
    while n_leading < places.size() and places[n_leading] == start + <int> n_leading:
        n_leading += 1
    if start + <int> n_leading == end:
        n_leading = 0
    for k in range(places.size()):
        order.push_back(n_leading - 1 - k if k < n_leading else k)
    return 0


cdef inline int branch(
    vector[Filling]& fillings, size_t gap, vector[double]& scores
) except -1 nogil:
    """Replace each filling by one for each vertex at ``gap``, which have these scores."""
    cdef size_t n_vertices = scores.size() // fillings.size(), k
    cdef vector[Filling] parents
    cdef vector[double] weights = scores
    parents.swap(fillings)
    for k in range(scores.size()):
        weights[k] += log(parents[k // n_vertices].weight) - parents[k // n_vertices].score
    normalise(weights)
    for k in range(scores.size()):
        if weights[k] > 0:
            fillings.push_back(parents[k // n_vertices])
            fillings.back().vertices[gap] = k % n_vertices
            fillings.back().weight, fillings.back().score = weights[k], scores[k]
    return 0


cdef inline int thin(vector[Filling]& fillings, size_t most, double offset) except -1 nogil:
    """Keep ``most`` fillings, with weights that are right on average.

    The heavy ones all stay, and the others are sampled systematically, as Fearnhead and Clifford
    propose for particle filters on discrete states.
    """
    cdef size_t k, n_heavy = 0, n_before
    cdef double threshold = 1.0 / most, light, reached
    cdef vector[Filling] kept
    if fillings.size() <= most:
        return 0
    while True:
        n_before, n_heavy, light = n_heavy, 0, 0
        for k in range(fillings.size()):
            if fillings[k].weight >= threshold:
                n_heavy += 1
            else:
                light += fillings[k].weight
        if n_heavy <= n_before or n_heavy >= most:
            break
        threshold = light / (most - n_heavy)
    for k in range(fillings.size()):
        reached = offset + min(fillings[k].weight / threshold, 1.0)
        if fillings[k].weight >= threshold or floor(reached) > floor(offset):
            kept.push_back(fillings[k])
            kept.back().weight = max(fillings[k].weight, threshold)
        offset = reached
    fillings.swap(kept)
    return 0
