"""Count a person's visits to each vertex, weighted by how much each visit resembles a gap.

There is one count for each kind of similarity, such as "after the same vertex" or "at about the
same hour". A smooth similarity makes the count a kernel estimate of the person's habit. The neural
network learns how much each kind matters.
"""

cimport cython
from libc.math cimport fabs, floor
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from sknetpop._core.flat cimport GAP
from sknetpop._core.runtime cimport Meter, spend

import numpy as np

cpdef enum:
    # The code of the neighbour that an entry at either end of its path lacks.
    NO_NEIGHBOUR = -2
    # The first day of the weekend. Monday is 0.
    SATURDAY = 5

cdef enum:
    # Entries further from the gap than this are not counted, which keeps the cost linear.
    MAX_DISTANCE = 1000
    # Comparing two visits takes about this many nanoseconds.
    WORK_PER_VISIT = 100
    NOT_A_CANDIDATE = -1

# The kinds of similarity. Saved networks have a weight for each, so their order is fixed.
cdef enum:
    OTHER_PATH
    SAME_PATH
    SAME_LEFT
    SAME_RIGHT
    SAME_LEFT_AND_RIGHT
    SAME_TWO_LEFT
    SAME_TWO_RIGHT
    SAME_PLACE_FROM_START
    SAME_PLACE_FROM_END
    NEARBY_PATH
    NEARBY_ENTRY
    SIMILAR_PATH
    SIMILAR_PLACE
    # The kinds from here on need times.
    SIMILAR_HOUR
    SAME_HOUR_AND_DAY_TYPE
    SIMILAR_HOUR_AND_DAY_TYPE
    SIMILAR_HOUR_AND_WEEKDAY
    SIMILAR_HOUR_AND_DATE
    SIMILAR_PAUSES
    SAME_LEFT_AND_PAUSE
    SAME_RIGHT_AND_PAUSE
    SIMILAR_HOUR_AND_PAUSES
    SIMILAR_HOUR_AND_NEIGHBOURS
    NEARBY_TIME
    N_KINDS
    N_KINDS_WITHOUT_TIMES = SIMILAR_HOUR


cdef struct Visit:
    # One entry. The fields are those of ``Entries``.
    int label
    int path
    int n_before
    int n_after
    # These are set only if there are times. The pauses are on a log scale.
    double hour
    double elapsed
    double pause_before
    double pause_after
    int weekday


cdef inline double near(double distance, double width) noexcept nogil:
    """A bell curve that is 1 at no distance and 1/4 at ``width``. It is cheaper than a Gaussian."""
    cdef double weight = 1 / (1 + distance * distance / (width * width))
    return weight * weight


cdef inline int neighbour(const Visit* visit, int step) noexcept nogil:
    """Return the label ``step`` entries later. The visits of a path are adjacent in memory."""
    return visit[step].label if -visit.n_before <= step <= visit.n_after else NO_NEIGHBOUR


cdef inline bint share_neighbour(const Visit* gap, const Visit* other, int step) noexcept nogil:
    """Two ends of paths match, but two gaps do not."""
    return neighbour(gap, step) == neighbour(other, step) != GAP


# The next two functions run for every pair of a gap and a visit. They multiply by conditions, since
# branches on them would often be mispredicted.


cdef inline void compare_places(
    const Visit* gap, const Visit* other, double overlap, double* similarity
) noexcept nogil:
    """Write the similarities that need no times.

    ``overlap`` is the share of the other visit's path whose labels are also in the gap's path.
    """
    cdef bint other_path = other.path != gap.path
    cdef bint same_left = share_neighbour(gap, other, -1)
    cdef bint same_right = share_neighbour(gap, other, 1)
    similarity[OTHER_PATH] = other_path
    similarity[SAME_PATH] = not other_path
    similarity[SAME_LEFT] = same_left
    similarity[SAME_RIGHT] = same_right
    similarity[SAME_LEFT_AND_RIGHT] = same_left and same_right
    similarity[SAME_TWO_LEFT] = same_left and share_neighbour(gap, other, -2)
    similarity[SAME_TWO_RIGHT] = same_right and share_neighbour(gap, other, 2)
    similarity[SAME_PLACE_FROM_START] = other.n_before == gap.n_before
    similarity[SAME_PLACE_FROM_END] = other.n_after == gap.n_after
    similarity[NEARBY_PATH] = other_path * near(other.path - gap.path, 3)
    similarity[NEARBY_ENTRY] = near(<double> (other - gap), 4)
    similarity[SIMILAR_PATH] = other_path * overlap * overlap
    similarity[SIMILAR_PLACE] = (
        other_path * near(other.n_before - gap.n_before, 2) * near(other.n_after - gap.n_after, 2)
    )


cdef inline void compare_times(
    const Visit* gap, const Visit* other, double* similarity
) noexcept nogil:
    """Write the similarities that need times, after ``compare_places``. Widths are in hours."""
    # This is the shorter way round the clock from one time of day to the other.
    cdef double hours_apart = 12 - fabs(12 - fabs(other.hour - gap.hour))
    cdef double time_apart = other.elapsed - gap.elapsed
    cdef bint other_path = other.path != gap.path
    cdef bint same_weekday = other.weekday == gap.weekday
    # The two types of day are working days and weekends.
    cdef double day_type = other_path and (other.weekday >= SATURDAY) == (gap.weekday >= SATURDAY)
    cdef double similar_hour = day_type * near(hours_apart, 2)
    cdef double pause_before = near(other.pause_before - gap.pause_before, 1.2)
    cdef double pause_after = near(other.pause_after - gap.pause_after, 1.2)
    cdef double same_left = similarity[SAME_LEFT]
    cdef double same_right = similarity[SAME_RIGHT]
    similarity[SIMILAR_HOUR] = other_path * near(hours_apart, 3)
    similarity[SAME_HOUR_AND_DAY_TYPE] = day_type * near(hours_apart, 0.4)
    similarity[SIMILAR_HOUR_AND_DAY_TYPE] = day_type * near(hours_apart, 1.5)
    similarity[SIMILAR_HOUR_AND_WEEKDAY] = other_path * same_weekday * near(hours_apart, 2.5)
    similarity[SIMILAR_HOUR_AND_DATE] = similar_hour * near(time_apart, 120)
    similarity[SIMILAR_PAUSES] = pause_before * pause_after
    similarity[SAME_LEFT_AND_PAUSE] = same_left * pause_before
    similarity[SAME_RIGHT_AND_PAUSE] = same_right * pause_after
    similarity[SIMILAR_HOUR_AND_PAUSES] = similar_hour * pause_before * pause_after
    similarity[SIMILAR_HOUR_AND_NEIGHBOURS] = similar_hour * (same_left + same_right)
    similarity[NEARBY_TIME] = near(time_apart, 3)


@cython.final
cdef class HabitCounter:
    """Holds the visits of a sample, and compares any of them with the others of its owner."""

    cdef vector[Visit] visits
    cdef vector[int64_t] owners
    # Where the visits of each owner start, and where the last one's end.
    cdef vector[int64_t] owner_offsets
    cdef bint has_times
    # Scratch for one gap. For each label: its slot among the candidates, and whether it occurs in
    # the gap's path.
    cdef vector[int] slot_of
    cdef vector[char] is_in_path

    def __init__(self, entries, int n_vertices):
        cdef const int[:] labels = entries.labels
        cdef const int64_t[:] paths = entries.paths
        cdef const int64_t[:] n_before = entries.n_before
        cdef const int64_t[:] n_after = entries.n_after
        cdef Visit* visit
        cdef Py_ssize_t k
        self.owners = entries.owners.tolist()
        self.owner_offsets = entries.data.entry_offsets.tolist()
        # The code n_vertices stands for a label that the fit did not see.
        self.slot_of.assign(n_vertices + 1, NOT_A_CANDIDATE)
        self.is_in_path.assign(n_vertices + 1, False)
        self.visits.resize(len(labels))
        for k in range(len(labels)):
            visit = &self.visits[k]
            visit.label = labels[k]
            visit.path = paths[k]
            visit.n_before = n_before[k]
            visit.n_after = n_after[k]
        self.has_times = entries.clock is not None
        if self.has_times:
            self._set_times(entries)

    cdef int _set_times(self, entries) except -1:
        cdef const double[:] clock = entries.clock
        cdef const double[:] elapsed = entries.elapsed
        cdef const double[:] pauses_before = entries.log_pauses[0]
        cdef const double[:] pauses_after = entries.log_pauses[1]
        cdef Visit* visit
        cdef size_t k
        for k in range(self.visits.size()):
            visit = &self.visits[k]
            visit.hour = clock[k] - 24 * floor(clock[k] / 24)
            visit.weekday = <int> (clock[k] / 24 - 7 * floor(clock[k] / (7 * 24)))
            visit.elapsed = elapsed[k]
            visit.pause_before = pauses_before[k]
            visit.pause_after = pauses_after[k]
        return 0

    def count(self, const int64_t[:] targets, const int64_t[:, :] candidates):
        """Hide each target entry in turn, and compare it with the rest of its observation.

        Returns
        -------
        sums : ndarray of shape (n_targets, n_candidates + 1, n_kinds)
            The sum of each kind of similarity over the visits to each candidate. The last slot
            sums over the visits to all vertices.
        nearest : ndarray of shape (n_targets, n_candidates, 2)
            The index of the last visit to each candidate before the target, and that of the first
            after it, or -1 if there is none.
        """
        cdef int n_slots = candidates.shape[1]
        cdef int n_kinds = N_KINDS if self.has_times else N_KINDS_WITHOUT_TIMES
        cdef int slot, true_label, n_compared
        cdef Py_ssize_t i
        sums = np.zeros((len(targets), n_slots + 1, n_kinds), dtype=np.float32)
        nearest = np.full((len(targets), n_slots, 2), -1, dtype=np.int64)
        cdef float[:, :, ::1] sums_view = sums
        cdef int64_t[:, :, ::1] nearest_view = nearest
        cdef Meter meter = Meter()
        with nogil:
            for i in range(targets.shape[0]):
                for slot in range(n_slots):
                    self.slot_of[candidates[i, slot]] = slot
                # The target is made a gap, so that no similarity can depend on its label.
                true_label = self.visits[targets[i]].label
                self.visits[targets[i]].label = GAP
                n_compared = self._count_for_gap(
                    targets[i], n_slots, &sums_view[i, 0, 0], &nearest_view[i, 0, 0]
                )
                self.visits[targets[i]].label = true_label
                spend(meter, <double> WORK_PER_VISIT * n_compared)
                for slot in range(n_slots):
                    self.slot_of[candidates[i, slot]] = NOT_A_CANDIDATE
        return sums, nearest

    cdef int _count_for_gap(
        self, int64_t target, int n_slots, float* sums, int64_t* nearest
    ) noexcept nogil:
        """Fill one target's part of the results of ``count``. Return how many visits were read."""
        cdef const Visit* gap = &self.visits[target]
        cdef const Visit* other
        cdef int64_t owner = self.owners[target]
        cdef int64_t start = max(self.owner_offsets[owner], target - MAX_DISTANCE)
        cdef int64_t stop = min(self.owner_offsets[owner + 1], target + MAX_DISTANCE)
        cdef int64_t index
        cdef int n_kinds = N_KINDS if self.has_times else N_KINDS_WITHOUT_TIMES
        cdef int current_path = -1
        cdef int n_shared = 0
        cdef int longer, slot, kind
        cdef double overlap
        cdef double similarity[N_KINDS]
        self._mark_labels_of_path(gap, True)
        for index in range(start, stop):
            other = &self.visits[index]
            if other.label == GAP:
                continue
            if other.path != current_path:
                current_path = other.path
                n_shared = self._count_marked_labels(other)
            # The overlap of the two paths leaves out the two entries that are being compared.
            longer = max(other.n_before + other.n_after, gap.n_before + gap.n_after, 1)
            overlap = <double> (n_shared - self.is_in_path[other.label]) / longer
            compare_places(gap, other, overlap, similarity)
            if self.has_times:
                compare_times(gap, other, similarity)

            for kind in range(n_kinds):
                sums[n_slots * n_kinds + kind] += similarity[kind]
            slot = self.slot_of[other.label]
            if slot == NOT_A_CANDIDATE:
                continue
            for kind in range(n_kinds):
                sums[slot * n_kinds + kind] += similarity[kind]
            if index < target:
                nearest[2 * slot] = index
            elif nearest[2 * slot + 1] < 0:
                nearest[2 * slot + 1] = index
        self._mark_labels_of_path(gap, False)
        return stop - start

    cdef void _mark_labels_of_path(self, const Visit* visit, bint mark) noexcept nogil:
        cdef int step
        for step in range(-visit.n_before, visit.n_after + 1):
            if visit[step].label != GAP:
                self.is_in_path[visit[step].label] = mark

    cdef inline int _count_marked_labels(self, const Visit* visit) noexcept nogil:
        """Count the entries in the path of ``visit`` whose labels occur in the gap's path."""
        cdef int step
        cdef int count = 0
        for step in range(-visit.n_before, visit.n_after + 1):
            if visit[step].label != GAP:
                count += self.is_in_path[visit[step].label]
        return count
