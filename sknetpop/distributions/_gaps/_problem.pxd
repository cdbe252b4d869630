"""The gaps of one observation, as the two ways of filling them see it.

Gaps are filled with *letters*. Each vertex of the mode is a letter, and so is each vertex that
could make two paths equal. All other vertices act alike and share a last letter, whose code is GAP.

The functions here compute the duplicate factor prod(c!) that ``_duplicate_paths.py`` defines.
"""

from libc.math cimport pow
from libcpp.vector cimport vector

from sknetpop._core.flat cimport GAP, Path, Paths, path_at, same_path, vertex_t


cdef struct GapProblem:
    # The code of each letter, and the share of all vertices that it stands for.
    vector[vertex_t] letters
    vector[double] letter_shares
    int n_other_vertices
    # The observation as it was given, and as it is being filled.
    Paths gapped
    Paths filled
    # For each gap, in reading order: its index among all entries, and the index of its path.
    vector[int] gap_positions
    vector[int] path_of_gap
    # The indices, in rising order, of the paths that some filling makes equal to another path.
    # This is empty if the duplicate factor is not in use.
    vector[int] possible_duplicates


cdef inline bint is_last_gap_of_path(GapProblem* problem, int gap) noexcept nogil:
    if gap + 1 == <int> problem.path_of_gap.size():
        return True
    return problem.path_of_gap[gap + 1] != problem.path_of_gap[gap]


cdef inline bint can_be_equal(Path a, Path b, bint a_is_filled) noexcept nogil:
    """Tell whether some filling of ``b``, and of ``a`` unless it is filled, makes them equal."""
    cdef int k
    if a.length != b.length:
        return False
    for k in range(a.length):
        if a.entries[k] != b.entries[k] and b.entries[k] != GAP:
            if a_is_filled or a.entries[k] != GAP:
                return False
    return True


cdef inline int count_gap_codes(Path path) noexcept nogil:
    cdef int count = 0
    cdef int k
    for k in range(path.length):
        if path.entries[k] == GAP:
            count += 1
    return count


cdef inline double chance_of_equality(Path path, int n_other_vertices) noexcept nogil:
    """Return the probability that two paths with these letters also have the same vertices."""
    return pow(n_other_vertices, -count_gap_codes(path))


cdef inline double duplicate_gain(
    GapProblem* problem, Paths& paths, int j, int stop
) noexcept nogil:
    """Return the mean factor by which path j raises the duplicate factor of paths below ``stop``.

    A path that joins c equal ones multiplies the factor by c + 1. ``paths`` is ``problem.filled``,
    or can be ``problem.gapped`` if path j has no gaps.
    """
    cdef Path path = path_at(paths, j)
    cdef int n_copies = 0
    cdef int i
    for i in problem.possible_duplicates:
        if i != j and i < stop and same_path(path, path_at(paths, i)):
            n_copies += 1
    if n_copies == 0:
        return 1
    return 1 + n_copies * chance_of_equality(path, problem.n_other_vertices)
