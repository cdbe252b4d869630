"""Promising edits to a candidate mode: observations are aligned with it, and vote for their
differences from it."""

cimport cython
from libcpp.algorithm cimport stable_sort

from sknetpop._core.flat cimport (
    append, as_path, clear, extend_entries, n_paths, path_at, same_path, view,
)
from sknetpop._core.runtime cimport below, spend
from sknetpop.distances._overlap cimport OverlapTable, find_common
from sknetpop.distances._path_distance cimport LCS, PathDistance


cdef bint is_more_popular(const Edit& a, const Edit& b) noexcept nogil:
    return a.votes > b.votes


cdef int apply_edits(Paths& mode, vector[Edit*]& by_slot, Paths& out) except -1 nogil:
    """Copy ``mode`` with the edit of each slot that has one."""
    cdef size_t slot
    clear(out)
    for slot in range(by_slot.size()):
        if by_slot[slot] == NULL:
            if slot % 2:
                append(out, path_at(mode, slot // 2))
        elif not by_slot[slot].entries.empty():
            append(out, as_path(by_slot[slot].entries))
    return 0


@cython.final
cdef class EditVotes:
    """Use ``open``, ``vote`` for some observations, and ``close`` to rank ``edits``."""

    def __init__(
        self,
        bint ordered,
        PathDistance path_distance,
        int min_length,
        int max_length,
        Stream stream not None,
        Meter meter not None,
    ):
        self.bank = PathBank(path_distance, meter)
        self.matcher = Matcher(ordered, meter)
        self.min_length = min_length
        self.max_length = max_length
        self.stream = stream
        self.meter = meter

    cdef int open(self, Paths& mode) except -1 nogil:
        cdef int j
        self.mode = mode
        self.bank.load(mode)
        self.edits.clear()
        self.ids.clear()
        self.n_voters = 0
        # The copies of a path in a sorted multiset pool their votes.
        self.first_copy.resize(n_paths(mode))
        for j in range(n_paths(mode)):
            self.first_copy[j] = j
            if j and not self.matcher.ordered and same_path(path_at(mode, j - 1), path_at(mode, j)):
                self.first_copy[j] = self.first_copy[j - 1]
        return 0

    cdef int vote(self, Paths& observation) except -1 nogil:
        cdef OverlapTable table
        cdef vector[char] used = vector[char](n_paths(self.mode))
        cdef int i, j, earliest = 0, latest, later
        self.n_voters += 1
        self.bank.tabulate(observation, &table)
        self.matcher.pair_up(table)
        for i in range(n_paths(observation)):
            j = self.matcher.partner[i]
            if j >= 0:
                used[j] = True
                earliest = j + 1
                self._vote_on_pair(self.first_copy[j], path_at(observation, i))
            elif self.matcher.ordered:
                later = i
                while later < n_paths(observation) and self.matcher.partner[later] < 0:
                    later += 1
                latest = n_paths(self.mode)
                if later < n_paths(observation):
                    latest = self.matcher.partner[later]
                j = earliest + below(self.stream, latest - earliest + 1)
                self._vote_to_add(2 * j, path_at(observation, i))
            else:
                self._vote_to_add(0, path_at(observation, i))
        for j in range(n_paths(self.mode)):
            if not used[j]:
                self._vote_for(2 * self.first_copy[j] + 1, view(NULL, 0))
        return 0

    cdef int close(self) except -1 nogil:
        """Rank the edits, listing the removal of each path even if no one voted for it."""
        cdef int j
        for j in range(n_paths(self.mode)):
            self._vote_for(2 * self.first_copy[j] + 1, view(NULL, 0), 0)
        stable_sort(self.edits.begin(), self.edits.end(), &is_more_popular)
        return spend(self.meter, 200.0 * self.edits.size())

    cdef int _vote_for(self, int slot, Path path, int weight=1) except -1 nogil:
        cdef Edit* edit
        if path.length > self.max_length:
            return 0
        if path.length < self.min_length:
            path.length = 0
        self.key.assign(<const char*> &slot, sizeof(int))
        if path.length:
            self.key.append(<const char*> path.entries, path.length * sizeof(vertex_t))
        cdef int* known = &self.ids[self.key]
        if known[0] == 0:
            self.edits.resize(self.edits.size() + 1)
            known[0] = <int> self.edits.size()
            self.edits.back().slot = slot
            extend_entries(self.edits.back().entries, path)
        edit = &self.edits[known[0] - 1]
        if edit.last_voter != self.n_voters:
            edit.last_voter = self.n_voters
            edit.votes += weight
        return spend(self.meter, 200 + 4 * path.length)

    cdef int _vote_to_change(self, int j, int position, int n_removed, Path added) except -1 nogil:
        cdef Path path = path_at(self.mode, j)
        cdef int rest = position + n_removed
        self.entries.clear()
        extend_entries(self.entries, view(path.entries, position))
        extend_entries(self.entries, added)
        extend_entries(self.entries, view(path.entries + rest, path.length - rest))
        return self._vote_for(2 * j + 1, as_path(self.entries))

    cdef int _vote_on_pair(self, int j, Path seen) except -1 nogil:
        """Vote for each single change towards ``seen``, and for ``seen`` itself.

        The paths are aligned as subsequences even under LSP, to find what breaks a subpath.
        """
        cdef Path path = path_at(self.mode, j), entry
        cdef int n_shared = find_common(path, seen, LCS, self.common), k, a, b
        cdef int start = 0, seen_start = 0, stop, seen_stop
        spend(self.meter, 2.0 * path.length * seen.length)
        if same_path(path, seen):
            return 0
        self._vote_for(2 * j + 1, seen)
        for k in range(n_shared + 1):
            stop = self.common.first[k] if k < n_shared else path.length
            seen_stop = self.common.second[k] if k < n_shared else seen.length
            for a in range(start, stop):
                self._vote_to_change(j, a, 1, view(NULL, 0))
            for b in range(seen_start, seen_stop):
                entry = view(seen.entries + b, 1)
                self._vote_to_change(j, start + below(self.stream, stop - start + 1), 0, entry)
                if stop > start:
                    self._vote_to_change(j, start + below(self.stream, stop - start), 1, entry)
            start, seen_start = stop + 1, seen_stop + 1
        return 0

    cdef int _vote_to_add(self, int slot, Path seen) except -1 nogil:
        """Vote for an unpaired path, and for its shortest pieces, which can grow later."""
        cdef int length, start
        self._vote_for(slot, seen)
        for length in range(self.min_length, min(self.min_length + 2, seen.length)):
            for start in range(seen.length - length + 1):
                self._vote_for(slot, view(seen.entries + start, length))
        return 0
