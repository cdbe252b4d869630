"""Count a person's other entries, weighted by how much each resembles a gap in one respect."""

cimport cython
from libc.math cimport fabs, floor
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from sknetpop._core.flat cimport GAP
from sknetpop._core.runtime cimport Meter, spend

import numpy as np

cdef enum:
    EDGE = -2
    N_PLAIN = 13
    N_TIMED = 24
    # Entries further from the gap than this are not counted, which keeps the cost linear.
    WINDOW = 1000

N_LIKENESSES, N_TIMED_LIKENESSES = N_PLAIN, N_TIMED


cdef struct Entry:
    int label
    int path
    int before
    int after
    # These are set only if there are times.
    double hour
    double elapsed
    double pause_before
    double pause_after
    int weekday


cdef inline double near(double distance, double width) noexcept nogil:
    cdef double weight = 1 / (1 + distance * distance / (width * width))
    return weight * weight


cdef inline int neighbour(const Entry* entry, int step) noexcept nogil:
    return entry[step].label if -entry.before <= step <= entry.after else EDGE


cdef inline bint share_neighbour(const Entry* gap, const Entry* other, int step) noexcept nogil:
    return neighbour(gap, step) == neighbour(other, step) != GAP


cdef inline void compare_places(
    const Entry* gap, const Entry* other, double shared, double* likeness
) noexcept nogil:
    """``shared`` is the part of the other's path whose labels are also in the gap's path."""
    cdef bint is_apart = other.path != gap.path
    cdef bint left = share_neighbour(gap, other, -1), right = share_neighbour(gap, other, 1)
    likeness[0] = is_apart
    likeness[1] = not is_apart
    likeness[2] = left
    likeness[3] = right
    likeness[4] = left and right
    likeness[5] = left and share_neighbour(gap, other, -2)
    likeness[6] = right and share_neighbour(gap, other, 2)
    likeness[7] = other.before == gap.before
    likeness[8] = other.after == gap.after
    likeness[9] = is_apart * near(other.path - gap.path, 3)
    likeness[10] = near(<double> (other - gap), 4)
    likeness[11] = is_apart * shared * shared
    likeness[12] = is_apart * near(other.before - gap.before, 2) * near(other.after - gap.after, 2)


cdef inline void compare_times(
    const Entry* gap, const Entry* other, double* likeness
) noexcept nogil:
    cdef double hours = 12 - fabs(12 - fabs(other.hour - gap.hour))
    cdef bint is_apart = other.path != gap.path
    cdef double alike = is_apart and (other.weekday > 4) == (gap.weekday > 4)
    cdef double before = near(other.pause_before - gap.pause_before, 1.2)
    cdef double after = near(other.pause_after - gap.pause_after, 1.2)
    likeness[13] = is_apart * near(hours, 3)
    likeness[14] = alike * near(hours, 0.4)
    likeness[15] = alike * near(hours, 1.5)
    likeness[16] = is_apart * (other.weekday == gap.weekday) * near(hours, 2.5)
    likeness[17] = alike * near(hours, 2) * near(other.elapsed - gap.elapsed, 120)
    likeness[18] = before * after
    likeness[19] = likeness[2] * before
    likeness[20] = likeness[3] * after
    likeness[21] = alike * near(hours, 2) * before * after
    likeness[22] = alike * near(hours, 2) * (likeness[2] + likeness[3])
    likeness[23] = near(other.elapsed - gap.elapsed, 3)


@cython.final
cdef class HabitCounter:
    cdef vector[Entry] entries
    cdef vector[int64_t] owners
    cdef vector[int64_t] offsets
    cdef bint has_times
    cdef vector[int] slot_of
    cdef vector[char] is_in_path

    def __init__(self, entries, int n_vertices):
        cdef const int[:] labels = entries.labels
        cdef const int64_t[:, :] places = np.array([entries.paths, entries.before, entries.after])
        cdef const double[:, :] times
        cdef Entry* entry
        cdef Py_ssize_t k
        self.has_times = entries.clock is not None
        if self.has_times:
            times = np.array([entries.clock, entries.elapsed, *entries.log_pauses])
        self.owners, self.offsets = entries.owners.tolist(), entries.data.entry_offsets.tolist()
        self.slot_of.assign(n_vertices + 1, -1)
        self.is_in_path.assign(n_vertices + 1, False)
        self.entries.resize(len(labels))
        for k in range(len(labels)):
            entry = &self.entries[k]
            entry.label, entry.path = labels[k], places[0, k]
            entry.before, entry.after = places[1, k], places[2, k]
            if self.has_times:
                entry.hour, entry.elapsed = times[0, k] - 24 * floor(times[0, k] / 24), times[1, k]
                entry.weekday = <int> (times[0, k] / 24 - 7 * floor(times[0, k] / 168))
                entry.pause_before, entry.pause_after = times[2, k], times[3, k]

    def count(self, const int64_t[:] targets, const int64_t[:, :] candidates):
        """Hide each target in turn, and look at the rest of its observation.

        Return the sums of each likeness for each candidate, with one more slot for all labels, and
        the index of each candidate's nearest entry on either side, or -1.
        """
        cdef int n_slots = candidates.shape[1], k, label
        cdef Py_ssize_t i
        sums = np.zeros((len(targets), n_slots + 1, N_TIMED if self.has_times else N_PLAIN), "f4")
        nearest = np.full((len(targets), n_slots, 2), -1, dtype=np.int64)
        cdef float[:, :, ::1] sums_view = sums
        cdef int64_t[:, :, ::1] nearest_view = nearest
        cdef Meter meter = Meter()
        with nogil:
            for i in range(targets.shape[0]):
                for k in range(n_slots):
                    self.slot_of[candidates[i, k]] = k
                # While it is a gap, nothing can read the target's label.
                label, self.entries[targets[i]].label = self.entries[targets[i]].label, GAP
                k = self._count(targets[i], n_slots, &sums_view[i, 0, 0], &nearest_view[i, 0, 0])
                self.entries[targets[i]].label = label
                spend(meter, 100.0 * k)
                for k in range(n_slots):
                    self.slot_of[candidates[i, k]] = -1
        return sums, nearest

    cdef int _count(
        self, int64_t target, int n_slots, float* sums, int64_t* nearest
    ) noexcept nogil:
        cdef const Entry* gap = &self.entries[target]
        cdef const Entry* other
        cdef int64_t start = max(self.offsets[self.owners[target]], target - WINDOW), index
        cdef int64_t stop = min(self.offsets[self.owners[target] + 1], target + WINDOW)
        cdef int size = N_TIMED if self.has_times else N_PLAIN, path = -1, n_shared = 0, slot, k
        cdef double likeness[N_TIMED]
        self._mark_path(gap, True)
        for index in range(start, stop):
            other = &self.entries[index]
            if other.label == GAP:
                continue
            if other.path != path:
                path, n_shared = other.path, 0
                for k in range(-other.before, other.after + 1):
                    if other[k].label != GAP:
                        n_shared += self.is_in_path[other[k].label]
            compare_places(
                gap, other,
                <double> (n_shared - self.is_in_path[other.label])
                / max(other.before + other.after, gap.before + gap.after, 1),
                likeness,
            )
            if self.has_times:
                compare_times(gap, other, likeness)
            for k in range(size):
                sums[n_slots * size + k] += likeness[k]
            slot = self.slot_of[other.label]
            if slot >= 0:
                for k in range(size):
                    sums[slot * size + k] += likeness[k]
                if index < target or nearest[2 * slot + 1] < 0:
                    nearest[2 * slot + (index > target)] = index
        self._mark_path(gap, False)
        return stop - start

    cdef void _mark_path(self, const Entry* gap, bint mark) noexcept nogil:
        cdef int k
        for k in range(-gap.before, gap.after + 1):
            if gap[k].label != GAP:
                self.is_in_path[gap[k].label] = mark
