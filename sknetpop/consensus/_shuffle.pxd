"""The law of a shuffled copy, which holds the entries of its source in a loose order.

It takes the entries one at a time, each at most once. The next is the one that follows the last,
or else any that remains, the earlier the likelier. Now and then a uniform label comes between. The
copy seldom ends while entries remain. Only the labels decide which entry counts as taken, so the
probability is a plain product. _simulation.py has the same constants.
"""

from libc.stdint cimport uint64_t

from sknetpop._core.flat cimport Path, vertex_t
from sknetpop.consensus._law cimport GAP
from sknetpop.distances._api cimport lowest_bit

cdef extern from *:
    """
    /* The chances to take the following entry, and an extra label. The factor for each remaining
       entry that is passed over. They are fixed, and loose, so that a shuffled copy cannot pass for
       a faithful one. Beyond the reach, an entry comes only as an extra label. */
    #define SHUFFLE_FOLLOW 0.5
    #define SHUFFLE_EXTRA 0.03
    #define SHUFFLE_PASS 0.5
    #define SHUFFLE_REACH 10
    """
    const double SHUFFLE_FOLLOW, SHUFFLE_EXTRA, SHUFFLE_PASS
    const int SHUFFLE_REACH


cdef struct Walk:
    # A bit for each entry that remains, and for each one after the last that was taken.
    uint64_t left
    uint64_t later
    int n_left
    int n_made


cdef inline double end_chance(const Walk* walk) noexcept nogil:
    """Each entry that is left makes the end four times less likely."""
    if walk.n_made == 0 or walk.n_left > 31:
        return 0
    return (1 - SHUFFLE_EXTRA) / <double> (<uint64_t> 1 << 2 * walk.n_left)


cdef inline double take(Walk* walk, Path source, vertex_t label, int n_vertices) noexcept nogil:
    """Return the chance that the copy goes on with this label, and move on.

    A gap counts as some entry, without saying which. That is a short cut for fitting alone.
    """
    cdef double goes_on = 1 - end_chance(walk), weight = 1, total = 0, own = 0
    cdef int first = -1, following = -1, rank = 0, k
    cdef uint64_t left = walk.left, ahead = walk.left & walk.later
    walk.n_made += 1
    if label == GAP:
        walk.n_left = max(walk.n_left - 1, 0)
        return goes_on
    if left:
        following = lowest_bit(ahead if ahead else left)
    while left and (rank < SHUFFLE_REACH or first < 0):
        k, left = lowest_bit(left), left & (left - 1)
        first = k if first < 0 and source.entries[k] == label else first
        own, total = own + weight * (source.entries[k] == label), total + weight
        rank += 1
        weight *= SHUFFLE_PASS * (rank < SHUFFLE_REACH)
    if first < 0:
        return goes_on * (SHUFFLE_EXTRA if following >= 0 else 1) / n_vertices
    own *= (1 - SHUFFLE_FOLLOW) / total
    if source.entries[following] == label:
        own, first = own + SHUFFLE_FOLLOW, following
    walk.left ^= <uint64_t> 1 << first
    walk.later, walk.n_left = ~<uint64_t> 0 << first, max(walk.n_left - 1, 0)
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
    return Walk(~<uint64_t> 0 >> 64 - source.length, ~<uint64_t> 0, source.length, 0)
