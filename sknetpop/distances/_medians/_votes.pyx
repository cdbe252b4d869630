"""Promising edits to a candidate mode, under LCS or LSP.

Each observation is aligned with the mode, and votes for the edits that would remove one of their
differences. An edit that many observations vote for is likely to lower the total distance.
"""

cimport cython
from libcpp.algorithm cimport stable_sort

from sknetpop._core.flat cimport (
    append, as_path, clear, extend_entries, n_paths, path_at, same_path, view,
)
from sknetpop._core.runtime cimport below, spend
from sknetpop.distances._paths._overlap cimport LCS, OverlapTable, PathDistance, find_common


cdef inline int slot_of_path(int j) noexcept nogil:
    return 2 * j + 1


cdef inline int slot_before_path(int j) noexcept nogil:
    return 2 * j


cdef inline Path no_entries() noexcept nogil:
    return view(NULL, 0)


cdef bint has_more_votes(const ModeEdit& a, const ModeEdit& b) noexcept nogil:
    return a.votes > b.votes


cdef int apply_edits(Paths& mode, vector[ModeEdit*]& by_slot, Paths& out) except -1 nogil:
    """Copy ``mode`` to ``out`` with some edits. ``by_slot`` has each slot's edit, or NULL."""
    cdef size_t slot
    clear(out)
    for slot in range(by_slot.size()):
        if by_slot[slot] == NULL:
            if slot % 2 == 1:
                append(out, path_at(mode, slot // 2))
        elif not by_slot[slot].entries.empty():
            append(out, as_path(by_slot[slot].entries))
    return 0


@cython.final
cdef class EditVotes:
    """Counts the votes for edits to one mode at a time.

    Call ``open`` with the mode, ``vote`` for each of some observations, and ``close``. Then read
    ``edits``.
    """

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
        """Forget all votes, and start on a copy of this mode."""
        cdef int j
        self.mode = mode
        self.bank.load(mode)
        self.edits.clear()
        self.edit_numbers.clear()
        self.n_voters = 0
        self.first_copy.resize(n_paths(mode))
        for j in range(n_paths(mode)):
            self.first_copy[j] = j
        if not self.matcher.ordered:
            # In a sorted multiset the copies of a path are neighbours, and they pool their votes.
            for j in range(1, n_paths(mode)):
                if same_path(path_at(mode, j - 1), path_at(mode, j)):
                    self.first_copy[j] = self.first_copy[j - 1]
        return 0

    cdef int vote(self, Paths& observation) except -1 nogil:
        """Vote to change the paired paths, add the observation's others, and remove the mode's."""
        cdef OverlapTable table
        cdef vector[char] is_paired = vector[char](n_paths(self.mode))
        cdef int i, j, space
        cdef int earliest_space = 0
        self.n_voters += 1
        self.bank.tabulate(observation, &table)
        self.matcher.pair_up(table)
        for i in range(n_paths(observation)):
            j = self.matcher.partner[i]
            if j >= 0:
                is_paired[j] = True
                earliest_space = j + 1
                self._vote_on_pair(self.first_copy[j], path_at(observation, i))
            elif self.matcher.ordered:
                space = self._draw_space(i, earliest_space)
                self._vote_to_add(slot_before_path(space), path_at(observation, i))
            else:
                self._vote_to_add(slot_before_path(0), path_at(observation, i))
        for j in range(n_paths(self.mode)):
            if not is_paired[j]:
                self._vote_for(slot_of_path(self.first_copy[j]), no_entries())
        return 0

    cdef int close(self) except -1 nogil:
        """Rank the edits. The removal of each path is listed even if it has no votes."""
        cdef int j
        for j in range(n_paths(self.mode)):
            self._vote_for(slot_of_path(self.first_copy[j]), no_entries(), n_votes=0)
        stable_sort(self.edits.begin(), self.edits.end(), &has_more_votes)
        return spend(self.meter, 200.0 * self.edits.size())

    cdef int _draw_space(self, int i, int earliest) noexcept nogil:
        """Draw a space in the mode for the voter's unpaired path i, keeping the order of the pairs.

        SampleSpace j lies before path j of the mode.
        """
        cdef int later, latest = n_paths(self.mode)
        for later in range(i + 1, <int> self.matcher.partner.size()):
            if self.matcher.partner[later] >= 0:
                latest = self.matcher.partner[later]
                break
        return earliest + below(self.stream, latest - earliest + 1)

    cdef int _vote_on_pair(self, int j, Path observed) except -1 nogil:
        """Vote to replace path j by ``observed``, and for each single change towards it.

        The paths are aligned as subsequences even under LSP, which finds what breaks a subpath.
        """
        cdef Path path = path_at(self.mode, j)
        cdef int n_shared = find_common(path, observed, LCS, self.common)
        cdef int k, position, observed_position, stop, observed_stop
        cdef int start = 0
        cdef int observed_start = 0
        cdef Path entry
        spend(self.meter, 2.0 * path.length * observed.length)
        if same_path(path, observed):
            return 0
        self._vote_for(slot_of_path(j), observed)
        # Visit the unshared stretch of both paths before each shared entry, and after the last.
        for k in range(n_shared + 1):
            if k < n_shared:
                stop = self.common.first[k]
                observed_stop = self.common.second[k]
            else:
                stop = path.length
                observed_stop = observed.length
            for position in range(start, stop):
                self._vote_to_change(j, position, n_removed=1, added=no_entries())
            # Each observed entry votes to be inserted, and to replace an entry, at random places.
            for observed_position in range(observed_start, observed_stop):
                entry = view(observed.entries + observed_position, 1)
                position = start + below(self.stream, stop - start + 1)
                self._vote_to_change(j, position, n_removed=0, added=entry)
                if stop > start:
                    position = start + below(self.stream, stop - start)
                    self._vote_to_change(j, position, n_removed=1, added=entry)
            start = stop + 1
            observed_start = observed_stop + 1
        return 0

    cdef int _vote_to_add(self, int slot, Path observed) except -1 nogil:
        """Vote for an unpaired path, and for its pieces of the two shortest lengths allowed.

        Observations that disagree on a whole path can agree on a piece, which later edits extend.
        """
        cdef int length, start
        self._vote_for(slot, observed)
        for length in range(self.min_length, min(self.min_length + 2, observed.length)):
            for start in range(observed.length - length + 1):
                self._vote_for(slot, view(observed.entries + start, length))
        return 0

    cdef int _vote_to_change(self, int j, int position, int n_removed, Path added) except -1 nogil:
        """Vote to put ``added`` in the place of ``n_removed`` entries at a position of path j."""
        cdef Path path = path_at(self.mode, j)
        cdef int rest = position + n_removed
        self.changed_path.clear()
        extend_entries(self.changed_path, view(path.entries, position))
        extend_entries(self.changed_path, added)
        extend_entries(self.changed_path, view(path.entries + rest, path.length - rest))
        return self._vote_for(slot_of_path(j), as_path(self.changed_path))

    cdef int _vote_for(self, int slot, Path path, int n_votes=1) except -1 nogil:
        """Vote to put ``path`` in a slot. A path that is too short counts as no path."""
        cdef ModeEdit* edit
        if path.length > self.max_length:
            return 0
        if path.length < self.min_length:
            path.length = 0
        self.key.assign(<const char*> &slot, sizeof(int))
        if path.length > 0:
            self.key.append(<const char*> path.entries, path.length * sizeof(vertex_t))
        # Looking up a new key adds it with the number 0.
        cdef int* number = &self.edit_numbers[self.key]
        if number[0] == 0:
            self.edits.resize(self.edits.size() + 1)
            number[0] = <int> self.edits.size()
            self.edits.back().slot = slot
            extend_entries(self.edits.back().entries, path)
        edit = &self.edits[number[0] - 1]
        if edit.last_voter != self.n_voters:
            edit.last_voter = self.n_voters
            edit.votes += n_votes
        return spend(self.meter, 200 + 4 * path.length)
