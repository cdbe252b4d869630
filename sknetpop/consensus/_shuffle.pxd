"""The law of a shuffled copy, which holds the entries of its source in a loose order.

It takes the entries one at a time, each at most once. The next is the one that follows the last,
or else any that remains, the earlier the likelier. Now and then a uniform label comes between. The
copy seldom ends while entries remain. Only the labels decide which entry counts as taken, so the
probability is a plain product. _simulation.py has the same constants.
"""

from libc.stdint cimport uint64_t

from sknetpop._core.flat cimport Path, vertex_t
from sknetpop.consensus._law cimport GAP

cdef extern from *:
    """
    /* The chances to take the following entry, and an extra label. The factor for each remaining
       entry that is passed over, and for each one that is left at the end. They are fixed, and
       loose, so that a shuffled copy cannot pass for a faithful one. */
    #define SHUFFLE_FOLLOW 0.5
    #define SHUFFLE_EXTRA 0.03
    #define SHUFFLE_PASS 0.5
    #define SHUFFLE_LEAVE 0.25
    """
    const double SHUFFLE_FOLLOW, SHUFFLE_EXTRA, SHUFFLE_PASS, SHUFFLE_LEAVE


cdef struct Walk:
    # A bit for each entry that was taken, and the last such entry.
    uint64_t taken
    int last
    int n_left
    int n_made


cdef inline double end_chance(const Walk* walk) noexcept nogil:
    cdef double chance = (1 - SHUFFLE_EXTRA) * (walk.n_made > 0)
    if walk.n_left > 32:
        return 0
    for _ in range(walk.n_left):
        chance *= SHUFFLE_LEAVE
    return chance


cdef inline double take(Walk* walk, Path source, vertex_t label, int n_vertices) noexcept nogil:
    """Return the chance that the copy goes on with this label, and move on.

    A gap counts as some entry, without saying which. That is a short cut for fitting alone.
    """
    cdef double goes_on = 1 - end_chance(walk), weight = 1, total = 0, own = 0
    cdef int first = -1, following = -1, k
    walk.n_made += 1
    if label == GAP:
        walk.n_left = max(walk.n_left - 1, 0)
        return goes_on
    for k in range(source.length):
        if walk.taken >> k & 1:
            continue
        if following < 0 or following < walk.last < k:
            following = k
        if source.entries[k] == label:
            own, first = own + weight, k if first < 0 else first
        total += weight
        weight *= SHUFFLE_PASS
    if first < 0:
        return goes_on * (SHUFFLE_EXTRA if following >= 0 else 1) / n_vertices
    own *= (1 - SHUFFLE_FOLLOW) / total
    if source.entries[following] == label:
        own, first = own + SHUFFLE_FOLLOW, following
    walk.taken |= <uint64_t> 1 << first
    walk.last, walk.n_left = first, max(walk.n_left - 1, 0)
    return goes_on * ((1 - SHUFFLE_EXTRA) * own + SHUFFLE_EXTRA / n_vertices)


cdef inline double finish(
    Walk walk, Path source, Path copy, int n_vertices, double least
) noexcept nogil:
    """Return the chance of the rest of a copy, or 0 if that is below ``least``."""
    cdef double chance = 1
    cdef int t
    for t in range(walk.n_made, copy.length):
        chance *= take(&walk, source, copy.entries[t], n_vertices)
        if chance < least:
            return 0
    return chance * end_chance(&walk)


cdef inline Walk start_walk(Path source) noexcept nogil:
    return Walk(0, -1, source.length, 0)
