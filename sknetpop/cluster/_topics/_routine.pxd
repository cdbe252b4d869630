"""The law of a path under one routine.

Each entry of the prototype is kept with the chance ``keep``. In each space before, between and
after them, entries are inserted for as long as a coin with the chance ``insert`` says so. A path
that comes out empty is drawn again.
"""

from libc.math cimport exp, log, log1p
from libcpp.vector cimport vector

from sknetpop._core.flat cimport GAP, Path, vertex_t

cdef enum:
    # With this bound and the cap in match_odds, the sums below cannot overflow.
    MAX_PROTOTYPE_LENGTH = 12


cdef struct Routine:
    vector[vertex_t] prototype
    double keep
    double insert
    # Set by prepare.
    double odds
    double log_insert
    double empty
    double log_scale


cdef inline void prepare(Routine& routine) noexcept nogil:
    cdef int length = routine.prototype.size()
    cdef double log_empty = length * log1p(-routine.keep) + (length + 1) * log1p(-routine.insert)
    routine.odds = routine.keep / (1 - routine.keep) / routine.insert
    routine.log_insert = log(routine.insert)
    routine.empty = exp(log_empty)
    routine.log_scale = log_empty - log1p(-routine.empty)


cdef inline double match_odds(Routine& routine, double chance) noexcept nogil:
    """Compare keeping an entry with dropping it and inserting one that has this chance."""
    return min(routine.odds / chance, 1e20)


cdef inline bint matches(vertex_t entry, vertex_t wanted) noexcept nogil:
    return entry == wanted or entry == GAP


cdef inline double sum_alignments(
    Routine& routine, Path path, const double* chances
) noexcept nogil:
    cdef double sums[MAX_PROTOTYPE_LENGTH + 1]
    cdef int length = routine.prototype.size(), t, k
    cdef const vertex_t* prototype = routine.prototype.data()
    cdef double diagonal, above, odds
    for k in range(length + 1):
        sums[k] = 1
    for t in range(path.length):
        diagonal, odds = 1, match_odds(routine, chances[t])
        for k in range(length):
            above = sums[k + 1]
            sums[k + 1] += sums[k] + matches(path.entries[t], prototype[k]) * odds * diagonal
            diagonal = above
    return sums[length]


cdef inline double log_factor(Routine& routine, int length) noexcept nogil:
    """Return what ``log_ratio`` has besides the sum over the alignments."""
    return routine.log_scale + length * routine.log_insert


cdef inline double log_ratio(Routine& routine, Path path, const double* chances) noexcept nogil:
    """Return the log probability of a path, less that of its entries if all were inserted."""
    return log_factor(routine, path.length) + log(sum_alignments(routine, path, chances))


cdef inline int tabulate(
    Routine& routine, Path path, const double* chances, vector[double]& table
) except -1 nogil:
    """Fill cell (t, k) with the sum over the alignments of t entries with k of the prototype."""
    cdef int width = routine.prototype.size() + 1, t, k, cell
    table.assign((path.length + 1) * width, 1)
    for t in range(path.length):
        for k in range(width - 1):
            cell = (t + 1) * width + k + 1
            table[cell] = table[cell - 1] + table[cell - width]
            if matches(path.entries[t], routine.prototype[k]):
                table[cell] += match_odds(routine, chances[t]) * table[cell - width - 1]
    return 0


cdef inline int read_routines(vector[Routine]& routines, prototypes, keeps, inserts) except -1:
    cdef int k
    if not 0 < len(prototypes) == len(keeps) == len(inserts):
        raise ValueError("Each routine needs its rates.")
    routines.resize(len(prototypes))
    for k in range(len(prototypes)):
        if not 0 < len(prototypes[k]) <= MAX_PROTOTYPE_LENGTH:
            raise ValueError("A prototype is empty or too long.")
        routines[k].prototype = prototypes[k]
        routines[k].keep, routines[k].insert = keeps[k], inserts[k]
        prepare(routines[k])
    return 0
