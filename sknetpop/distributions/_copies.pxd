"""The factor prod(copies!) of a listed multiset, while its gaps are being filled.

A gap that is filled with GAP stands for any one of ``n_others`` vertices that nothing else holds.
"""

from libc.math cimport pow
from libcpp.vector cimport vector

from sknetpop._core.flat cimport GAP, Path, Paths, path_at, same_path


cdef inline bint can_be_equal(Path a, Path b, bint a_is_filled) noexcept nogil:
    """Tell whether some filling makes two paths equal."""
    cdef int k
    if a.length != b.length:
        return False
    for k in range(a.length):
        if a.entries[k] != b.entries[k] and b.entries[k] != GAP:
            if a_is_filled or a.entries[k] != GAP:
                return False
    return True


cdef inline double chance_of_tie(Path path, int n_others) noexcept nogil:
    """Return the chance that two paths that are filled like this one are equal."""
    cdef int k, n_open = 0
    for k in range(path.length):
        n_open += path.entries[k] == GAP
    return pow(n_others, -n_open)


cdef inline double gain_from_copies(
    Paths& paths, int j, vector[int]& others, int stop, int n_others
) noexcept nogil:
    """Return the mean factor that path j adds to that of the ``others`` below ``stop``."""
    cdef int i, n_copies = 0
    cdef Path path = path_at(paths, j)
    for i in others:
        n_copies += i != j and i < stop and same_path(path, path_at(paths, i))
    return 1 + n_copies * chance_of_tie(path, n_others) if n_copies else 1
