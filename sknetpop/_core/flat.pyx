"""Observations as compiled code holds them, and conversions to and from that form.

``flat.pxd`` declares the structs ``Path`` and ``Paths``, and has the short functions on them.
"""

cimport cython
from libc.math cimport log
from libc.stdint cimport int64_t

from sknetpop._core.encoding import Encoded

# A running product is moved into a sum of logs at this size, well before it would overflow.
cdef double LARGEST_PRODUCT = 1e250


@cython.final
cdef class Corpus:
    """A list of observations, copied from an ``Encoded`` and only read from then on."""

    def __init__(self, encoded=None):
        if encoded is None:
            return
        cdef const vertex_t[::1] entries = encoded.entries
        cdef const int64_t[::1] starts = encoded.path_offsets
        cdef const int64_t[::1] first_path = encoded.observation_offsets
        cdef Py_ssize_t n_observations = first_path.shape[0] - 1
        cdef Py_ssize_t i, j, length
        self.observations.resize(n_observations)
        for i in range(n_observations):
            for j in range(first_path[i], first_path[i + 1]):
                length = starts[j + 1] - starts[j]
                if length == 0:  # An empty path has no first entry to point at.
                    end_path(self.observations[i])
                else:
                    append(self.observations[i], view(&entries[starts[j]], length))

    def __len__(self):
        return self.observations.size()

    def __reduce__(self):
        return Corpus, (Encoded.from_coded(self.to_coded()),)

    def to_coded(self):
        """Return the observations as tuples of tuples of codes."""
        return [to_coded(self.observations[i]) for i in range(self.observations.size())]

    cdef int add(self, Paths& paths) except -1 nogil:
        self.observations.push_back(paths)
        return 0


cdef int compare_paths(Path a, Path b) noexcept nogil:
    """Compare paths as Python compares tuples. The result is negative if a comes before b."""
    cdef int k
    for k in range(min(a.length, b.length)):
        if a.entries[k] != b.entries[k]:
            return -1 if a.entries[k] < b.entries[k] else 1
    return a.length - b.length


cdef int sort_order(Paths& paths, vector[int]& order) except -1 nogil:
    """Write the indices that sort the paths, keeping equal ones in their order.

    It is an insertion sort, since the paths are few and often nearly sorted already.
    """
    cdef int j, place
    cdef Path path
    order.resize(n_paths(paths))
    for j in range(n_paths(paths)):
        path = path_at(paths, j)
        place = j
        while place > 0 and compare_paths(path_at(paths, order[place - 1]), path) > 0:
            order[place] = order[place - 1]
            place -= 1
        order[place] = j
    return 0


cdef int arrange(Paths& paths, vector[int]& order, Paths& out) except -1 nogil:
    """Copy the paths with the indices ``order`` into ``out``."""
    cdef size_t j
    clear(out)
    for j in range(order.size()):
        append(out, path_at(paths, order[j]))
    return 0


cdef int splice(Paths& paths, int start, int n_removed, Path inserted, Paths& out) except -1 nogil:
    """Copy ``paths`` into ``out``, with ``inserted`` in place of ``n_removed`` of them.

    The first path to be removed is number ``start``. An empty ``inserted`` adds no path.
    """
    cdef int j
    clear(out)
    for j in range(start):
        append(out, path_at(paths, j))
    if inserted.length > 0:
        append(out, inserted)
    for j in range(start + n_removed, n_paths(paths)):
        append(out, path_at(paths, j))
    return 0


cdef int group_paths(Paths& paths, Paths& distinct, vector[int]& copies) except -1 nogil:
    """List the distinct paths, sorted, with the number of copies of each."""
    cdef vector[int] order
    cdef int j
    sort_order(paths, order)
    clear(distinct)
    copies.clear()
    for j in range(n_paths(paths)):
        if j > 0 and same_path(path_at(paths, order[j - 1]), path_at(paths, order[j])):
            copies[copies.size() - 1] += 1
        else:
            append(distinct, path_at(paths, order[j]))
            copies.push_back(1)
    return 0


cdef double log_orderings(Paths& paths, vector[int]& order) except -1 nogil:
    """Return the log of the number of distinct orders of the paths. ``order`` is scratch.

    That number is n! over the factorial of each path's number of copies. In sorted order, path j
    contributes the factor j + 1 to the first, and its rank among its copies to the second.
    """
    cdef double total = 0
    cdef double product = 1
    cdef int n_copies = 1
    cdef int j
    sort_order(paths, order)
    for j in range(1, n_paths(paths)):
        if same_path(path_at(paths, order[j - 1]), path_at(paths, order[j])):
            n_copies += 1
        else:
            n_copies = 1
        product *= (j + 1.0) / n_copies
        if product > LARGEST_PRODUCT:
            total += log(product)
            product = 1
    return total + log(product)


cdef int write_key(Paths& paths, string& key) except -1 nogil:
    """Write an observation as bytes, for hash tables. Equal keys mean equal observations."""
    cdef int count = n_paths(paths)
    key.assign(<const char*> &count, sizeof(int))
    key.append(<const char*> paths.ends.data(), count * sizeof(int))
    key.append(<const char*> paths.entries.data(), n_entries(paths) * sizeof(vertex_t))
    return 0


cdef Paths from_coded(object coded) except *:
    """Convert one observation from sequences of codes."""
    cdef Paths paths
    for path in coded:
        for vertex in path:
            paths.entries.push_back(vertex)
        end_path(paths)
    return paths


cdef tuple to_coded(Paths& paths):
    """Convert one observation to a tuple of tuples of codes."""
    cdef list entries = paths.entries
    return tuple([
        tuple(entries[path_start(paths, j):paths.ends[j]]) for j in range(n_paths(paths))
    ])
