"""Proposals for the mode: the paper's two moves, and four that they would need luck to imitate.

Each returns the log of the reverse proposal's probability over the forward one's, as a move on
sequences of paths, or minus infinity if it leaves the bounds.
"""

cimport cython
from libc.math cimport INFINITY, log

from sknetpop._core.flat cimport (
    Path, as_path, extend_entries, n_paths, path_at, same_path, splice, view,
)
from sknetpop._core.runtime cimport below

MOVE_NAMES = ("edit_entries", "edit_paths", "copy_path", "split_path", "move_entry", "move_path")


cdef int count_copies(Paths& paths, int j) noexcept nogil:
    cdef int count = 0, k
    for k in range(n_paths(paths)):
        count += same_path(path_at(paths, k), path_at(paths, j))
    return count


@cython.final
cdef class ModeProposer:
    def __init__(self, Moves moves not None):
        self.space = moves.space
        self.stream = moves.stream
        self.moves = moves
        self.proposal = &moves.proposal

    cdef double propose(self, int move, Paths& current) except? -1 nogil:
        """Write a proposal to ``proposal``."""
        cdef double log_ratio
        if move == EDIT_ENTRIES:
            return self.moves.edit_entries(current)
        if move == EDIT_PATHS:
            return self.moves.edit_paths(current)
        if move == MOVE_ENTRY:
            return self._move_entry(current)
        if move == MOVE_PATH:
            return self._move_path(current)
        if below(self.stream, 2):
            log_ratio = self._copy_path(current) if move == COPY_PATH else self._split_path(current)
        elif move == COPY_PATH:
            log_ratio = self._remove_copy(current)
        else:
            log_ratio = self._join_paths(current)
        return log_ratio if self.space.contains(self.proposal[0]) else -INFINITY

    cdef double _copy_path(self, Paths& current) except? -1 nogil:
        cdef int size = n_paths(current), j = below(self.stream, size)
        splice(current, below(self.stream, size + 1), 0, path_at(current, j), self.proposal[0])
        return log(<double> size / count_copies(current, j))

    cdef double _remove_copy(self, Paths& current) except? -1 nogil:
        cdef int size = n_paths(current), j = below(self.stream, size)
        cdef int n_others = count_copies(current, j) - 1
        splice(current, j, 1, view(NULL, 0), self.proposal[0])
        return log(<double> n_others / (size - 1)) if n_others else -INFINITY

    cdef double _split_path(self, Paths& current) except? -1 nogil:
        """Cut a path in two. The tail comes next in a sequence, and anywhere in a multiset."""
        cdef int size = n_paths(current), j = below(self.stream, size)
        cdef Path path = path_at(current, j)
        if path.length < 2:
            return -INFINITY
        cdef int cut = 1 + below(self.stream, path.length - 1)
        cdef int place = j + 1 if self.space.ordered else below(self.stream, size + 1)
        splice(current, j, 1, view(path.entries, cut), self.halfway)
        cdef Path tail = view(path.entries + cut, path.length - cut)
        splice(self.halfway, place, 0, tail, self.proposal[0])
        return log(path.length - 1)

    cdef double _join_paths(self, Paths& current) except? -1 nogil:
        cdef int size = n_paths(current)
        if size < 2:
            return -INFINITY
        cdef int head = below(self.stream, size - 1), tail = head + 1
        if not self.space.ordered:
            tail = below(self.stream, size)
            head += head >= tail
        self.entries.clear()
        extend_entries(self.entries, path_at(current, head))
        extend_entries(self.entries, path_at(current, tail))
        splice(current, head, 1, as_path(self.entries), self.halfway)
        splice(self.halfway, tail, 1, view(NULL, 0), self.proposal[0])
        return -log(self.entries.size() - 1)

    cdef double _move_entry(self, Paths& current) except? -1 nogil:
        """Move an entry to another place in its path."""
        cdef int j = below(self.stream, n_paths(current))
        cdef Path path = path_at(current, j)
        if path.length < 2:
            return -INFINITY
        cdef int source = below(self.stream, path.length)
        cdef int target = below(self.stream, path.length - 1)
        self.entries.clear()
        extend_entries(self.entries, path)
        self.entries.erase(self.entries.begin() + source)
        target += target >= source
        self.entries.insert(self.entries.begin() + target, path.entries[source])
        splice(current, j, 1, as_path(self.entries), self.proposal[0])
        return 0

    cdef double _move_path(self, Paths& current) except? -1 nogil:
        """Move a path to another place in a sequence."""
        cdef int size = n_paths(current)
        if size < 2 or not self.space.ordered:
            return -INFINITY
        cdef int source = below(self.stream, size), target = below(self.stream, size - 1)
        splice(current, source, 1, view(NULL, 0), self.halfway)
        splice(
            self.halfway, target + (target >= source), 0, path_at(current, source), self.proposal[0]
        )
        return 0
