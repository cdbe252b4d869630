"""Paths and observations as compiled code holds them. ``flat.pyx`` has the longer functions."""

from libc.stdint cimport int32_t
from libc.string cimport memcmp
from libcpp.string cimport string
from libcpp.vector cimport vector

from sknetpop._core.coding cimport GAP  # no-cython-lint

# The code of a vertex in the vocabulary, or GAP.
ctypedef int32_t vertex_t


cdef struct Path:
    # One path. It borrows its entries, and is valid only until the vector that holds them changes.
    const vertex_t* entries
    int length


cdef struct Paths:
    # One observation, which owns the entries of all its paths. Path j ends before entries[ends[j]].
    vector[vertex_t] entries
    vector[int] ends


cdef class Corpus:
    cdef vector[Paths] observations

    cdef int add(self, Paths& paths) except -1 nogil


cdef inline int n_paths(Paths& paths) noexcept nogil:
    return <int> paths.ends.size()


cdef inline int n_entries(Paths& paths) noexcept nogil:
    return <int> paths.entries.size()


cdef inline int path_start(Paths& paths, int j) noexcept nogil:
    """Return the index in ``paths.entries`` at which path j starts."""
    return paths.ends[j - 1] if j > 0 else 0


cdef inline Path view(const vertex_t* entries, int length) noexcept nogil:
    """Return a path that borrows these entries."""
    cdef Path path
    path.entries = entries
    path.length = length
    return path


cdef inline Path as_path(vector[vertex_t]& entries) noexcept nogil:
    """Return a path that borrows a whole vector."""
    return view(entries.data(), <int> entries.size())


cdef inline Path path_at(Paths& paths, int j) noexcept nogil:
    """Return a view of path j."""
    cdef int start = path_start(paths, j)
    return view(paths.entries.data() + start, paths.ends[j] - start)


cdef inline bint same_path(Path a, Path b) noexcept nogil:
    return a.length == b.length and memcmp(a.entries, b.entries, a.length * sizeof(vertex_t)) == 0


cdef inline bint same_observation(Paths& a, Paths& b) noexcept nogil:
    """Tell whether the two hold the same paths in the same order."""
    return a.ends == b.ends and a.entries == b.entries


cdef inline string path_key(Path path) noexcept nogil:
    """Return the bytes of a path, as a key for a hash table."""
    return string(<const char*> path.entries, path.length * sizeof(vertex_t))


cdef inline void clear(Paths& paths) noexcept nogil:
    paths.entries.clear()
    paths.ends.clear()


cdef inline int end_path(Paths& paths) except -1 nogil:
    """Make a path of the entries pushed since the last one ended."""
    paths.ends.push_back(<int> paths.entries.size())
    return 0


cdef inline int extend_entries(vector[vertex_t]& entries, Path path) except -1 nogil:
    """Copy the entries of a path to the end of a vector."""
    entries.insert(entries.end(), path.entries, path.entries + path.length)
    return 0


cdef inline int append(Paths& paths, Path path) except -1 nogil:
    """Add a path, which must not be a view of ``paths`` itself."""
    extend_entries(paths.entries, path)
    return end_path(paths)


cdef int compare_paths(Path a, Path b) noexcept nogil
cdef int sort_order(Paths& paths, vector[int]& order) except -1 nogil
cdef int arrange(Paths& paths, vector[int]& order, Paths& out) except -1 nogil
cdef int splice(Paths& paths, int start, int n_removed, Path inserted, Paths& out) except -1 nogil
cdef int group_paths(Paths& paths, Paths& distinct, vector[int]& copies) except -1 nogil
cdef double log_orderings(Paths& paths, vector[int]& order) except -1 nogil
cdef int write_key(Paths& paths, string& key) except -1 nogil
cdef Paths from_coded(object coded) except *
cdef tuple to_coded(Paths& paths)
