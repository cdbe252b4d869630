"""A sequential test of whether one mode is clearly further from the data than another.

Most edits of a good mode take it further from nearly every observation, and a few observations are
enough to show that. So the mean change in distance is estimated on growing subsamples, until it is
several standard errors from zero. Exchanging the two modes reverses the verdict, which lets a
Markov chain correct for the test exactly.
"""

cimport cython
from libc.math cimport fabs, sqrt

from sknetpop._core.flat cimport Corpus
from sknetpop._core.runtime cimport Meter

import numpy as np

# The first subsample is just large enough to refuse an edit that takes the mode further from all
# its members. Each of the others is four times as large as the one before.
cdef tuple SUBSAMPLE_SIZES = (8, 32, 128, 512)
# A subsample saves work only if the data have this many times as many distinct observations.
cdef int MIN_SAVING = 3
# A verdict needs this many standard errors, so about one close call in 700 is misjudged.
cdef double STANDARD_ERRORS = 3


def make_screen(Corpus data not None, weights, ordered, path_distance, Meter meter not None):
    """Return a screen for the first ``len(weights)`` observations, or None if they are too few."""
    cdef Screen screen, larger = None
    cdef Corpus new_members
    cdef int i
    if not 0 < len(weights) <= len(data):
        raise ValueError("Each observation needs a weight.")
    members = choose_members(weights, max(SUBSAMPLE_SIZES))
    # Each screen points to the next larger one, so the largest is made first.
    for start, stop in reversed(list(zip((0, *SUBSAMPLE_SIZES), SUBSAMPLE_SIZES))):
        if MIN_SAVING * stop > len(weights):
            continue
        new_members = Corpus()
        for i in members[start:stop]:
            new_members.add(data.observations[i])
        screen = Screen()
        screen.members = members[:stop]
        screen.new_members = SampleDistances(new_members, ordered, path_distance, meter)
        screen.n_inherited = start
        screen.larger = larger
        screen.drawn_weights = [weights[i] for i in members[:stop]]
        screen.weight_ratios.assign(stop, 1.0)
        larger = screen
    return larger


cdef list choose_members(weights, int n_members):
    """Choose observations in proportion to their weights, with replacement.

    The fractional parts of the multiples of the golden ratio take the place of random numbers.
    They spread evenly however many of them are taken, and they need no seed.
    """
    cumulative = np.cumsum(weights)
    fractions = np.arange(1, n_members + 1) * (sqrt(5) - 1) / 2 % 1
    return np.searchsorted(cumulative, fractions * cumulative[len(weights) - 1]).tolist()


@cython.final
cdef class Screen:
    """One subsample, which passes the questions that it cannot answer to the next larger one."""

    cdef int reweight(self, vector[double]& weights) except -1 nogil:
        """Give the observations new weights. The members stay, and count for more or for less."""
        cdef size_t k
        for k in range(self.members.size()):
            self.weight_ratios[k] = weights[self.members[k]] / self.drawn_weights[k]
        if self.larger is not None:
            self.larger.reweight(weights)
        return 0

    cdef int judge(
        self, Paths& new, vector[int]& new_known, Paths& old, vector[int]& old_known,
        ScreenThreshold asked,
    ) except -2 nogil:
        """Return a ``ScreenVerdict`` on the mode ``new``, compared with ``old``.

        ``new_known`` and ``old_known`` cache each mode's distances to the members. The caller keeps
        one such vector for each mode, which is empty at first.
        """
        cdef double total_weight = 0
        cdef double total = 0
        cdef double squares = 0
        cdef double largest = 0
        cdef double change, deviations, standard_error, mean
        cdef size_t k
        self._extend_distances(new, new_known)
        self._extend_distances(old, old_known)
        for k in range(self.weight_ratios.size()):
            change = new_known[k] - old_known[k]
            total_weight += self.weight_ratios[k]
            total += self.weight_ratios[k] * change
            squares += self.weight_ratios[k] * change * change
            largest = max(largest, fabs(change))
        if total_weight > 0 and largest > 0:
            deviations = max(0.0, squares - total * total / total_weight)
            # Allow for one unseen observation whose change is as large, with the opposite sign.
            # Otherwise a few members that agree would give a standard error of 0.
            standard_error = sqrt(deviations + 4 * largest * largest) / total_weight
            mean = total / total_weight + asked.offset
            if fabs(mean) > (
                asked.margin + asked.leeway * largest + STANDARD_ERRORS * standard_error
            ):
                return CLEARLY_FURTHER if mean > 0 else CLEARLY_NEARER
        if self.larger is None:
            return UNCLEAR
        return self.larger.judge(new, new_known, old, old_known, asked)

    cdef int _extend_distances(self, Paths& mode, vector[int]& known) except -1 nogil:
        """Append the mode's distances to the new members, unless ``known`` has them already."""
        cdef vector[int]* found = &self.new_members.distances
        if <int> known.size() == self.n_inherited:
            self.new_members.measure(mode)
            known.insert(known.end(), found.begin(), found.end())
        return 0
