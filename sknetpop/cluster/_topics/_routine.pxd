# The law of a path under one routine. _routine.pyx derives it. The recursions stand here, so that
# the loops over all paths can inline them.

from libc.math cimport exp, log, log1p
from libcpp.vector cimport vector

from sknetpop._core.flat cimport GAP, Path, vertex_t


cpdef enum:
    # With this bound and the cap in match_odds, a sum over alignments cannot overflow.
    MAX_PROTOTYPE_LENGTH = 12
    # An inserted entry depends on at most this many entries before it.
    MAX_CONTEXT_LENGTH = 2
    # The digits of a key, as _insertions.cell_keys spells it, are the vertices and this many more
    # codes: an unknown label, and the start of a path.
    N_SPECIAL_CODES = 2


cdef struct Routine:
    vector[vertex_t] prototype
    double keep_rate
    double insert_rate
    # The fields below follow from those above, and are set by prepare_routine.
    double keep_odds
    double log_insert_rate
    # The chance that one try gives an empty path.
    double empty_chance
    # log(empty_chance / (1 - empty_chance)), which accounts for drawing an empty path again.
    double log_scale


cdef int read_routines(vector[Routine]& routines, draw) except -1


cdef inline void prepare_routine(Routine& routine) noexcept nogil:
    """Call this after any change to the prototype or the rates."""
    cdef int length = routine.prototype.size()
    cdef double log_empty = (
        length * log1p(-routine.keep_rate) + (length + 1) * log1p(-routine.insert_rate)
    )
    routine.keep_odds = routine.keep_rate / (1 - routine.keep_rate) / routine.insert_rate
    routine.log_insert_rate = log(routine.insert_rate)
    routine.empty_chance = exp(log_empty)
    routine.log_scale = log_empty - log1p(-routine.empty_chance)


cdef inline double match_odds(Routine& routine, double chance) noexcept nogil:
    """Compare keeping an entry with dropping it and inserting one that has this chance."""
    return min(routine.keep_odds / chance, 1e20)


cdef inline bint matches(vertex_t entry, vertex_t wanted) noexcept nogil:
    return entry == wanted or entry == GAP


cdef inline double sum_alignments(
    Routine& routine, Path path, const double* chances
) noexcept nogil:
    """Return the last cell of ``forward_table``, while holding only one row of it."""
    cdef double row[MAX_PROTOTYPE_LENGTH + 1]
    cdef int length = routine.prototype.size()
    cdef int t, k
    cdef const vertex_t* prototype = routine.prototype.data()
    cdef double diagonal, above, odds
    for k in range(length + 1):
        row[k] = 1
    for t in range(path.length):
        diagonal = 1
        odds = match_odds(routine, chances[t])
        for k in range(length):
            above = row[k + 1]
            # This is the innermost loop of a fit, where a branch would often be mispredicted.
            row[k + 1] += row[k] + matches(path.entries[t], prototype[k]) * odds * diagonal
            diagonal = above
    return row[length]


cdef inline double log_length_factor(Routine& routine, int length) noexcept nogil:
    """Return the part of ``log_path_ratio`` that depends on the path only through its length."""
    return routine.log_scale + length * routine.log_insert_rate


cdef inline double log_path_ratio(
    Routine& routine, Path path, const double* chances
) noexcept nogil:
    """Return the log probability of a path, less the sum of the logs of its ``chances``."""
    return log_length_factor(routine, path.length) + log(sum_alignments(routine, path, chances))


cdef inline int forward_table(
    Routine& routine, Path path, const double* chances, vector[double]& table
) except -1 nogil:
    """Fill cell (t, k) with the sum over the alignments of t entries with k of the prototype."""
    cdef int width = routine.prototype.size() + 1
    cdef int t, k, cell
    table.assign((path.length + 1) * width, 1)
    for t in range(path.length):
        for k in range(width - 1):
            cell = (t + 1) * width + k + 1
            table[cell] = table[cell - 1] + table[cell - width]
            if matches(path.entries[t], routine.prototype[k]):
                table[cell] += match_odds(routine, chances[t]) * table[cell - width - 1]
    return 0
