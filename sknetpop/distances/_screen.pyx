"""Tell from growing subsamples that one mode is clearly further from the data than another.

Most edits of a good mode take it further from nearly every observation, and a few observations
show that. Exchanging the two modes reverses the verdict, so a chain can correct for it exactly.
"""

cimport cython
from libc.math cimport fabs, sqrt

from sknetpop._core.flat cimport Corpus
from sknetpop._core.runtime cimport Meter

import numpy as np

# The first subsample can just refuse an edit that none of it wants. Each next one is this many
# times as large, and the largest holds at most a third of the distinct observations.
FIRST_SIZE, GROWTH, MAX_SIZE = 8, 4, 512
# A verdict needs this many standard errors, so about one close call in 700 is misjudged.
cdef double STANDARD_ERRORS = 3


def make_screen(Corpus data not None, weights, ordered, path_distance, Meter meter not None):
    """Return a screen for the first ``len(weights)`` observations, or None if they are too few."""
    cdef Screen screen = None, larger
    cdef Corpus part
    cdef int i
    if not 0 < len(weights) <= len(data):
        raise ValueError("Each observation needs a weight.")
    sizes = [FIRST_SIZE]
    while sizes[len(sizes) - 1] < MAX_SIZE:
        sizes.append(sizes[len(sizes) - 1] * GROWTH)
    # Multiples of the golden ratio spread evenly, however many are taken, and need no seed.
    totals = np.cumsum(weights)
    spots = (np.arange(1, MAX_SIZE + 1) * (sqrt(5) - 1) / 2 % 1) * totals[len(totals) - 1]
    members = np.searchsorted(totals, spots).tolist()
    for start, stop in reversed(list(zip([0, *sizes], sizes))):
        if 3 * stop > len(weights):
            continue
        part, larger, screen = Corpus(), screen, Screen()
        for i in members[start:stop]:
            part.add(data.observations[i])
        screen.population = Population(part, ordered, path_distance, meter)
        screen.larger, screen.start, screen.members = larger, start, members[:stop]
        screen.first_weights = [weights[i] for i in members[:stop]]
        screen.shares.assign(stop, 1.0)
    return screen


@cython.final
cdef class Screen:
    """One subsample. The caller keeps each mode's distances so far, in a vector at first empty."""

    cdef int reweight(self, vector[double]& weights) except -1 nogil:
        cdef size_t k
        for k in range(self.members.size()):
            self.shares[k] = weights[self.members[k]] / self.first_weights[k]
        return 0 if self.larger is None else self.larger.reweight(weights)

    cdef int judge(
        self, Paths& new, vector[int]& new_known, Paths& old, vector[int]& old_known, Question asked
    ) except -2 nogil:
        cdef double count = 0, total = 0, squares = 0, largest = 0, change, error, mean
        cdef size_t k
        self._extend(new, new_known)
        self._extend(old, old_known)
        for k in range(self.shares.size()):
            change = new_known[k] - old_known[k]
            count += self.shares[k]
            total += self.shares[k] * change
            squares += self.shares[k] * change * change
            largest = max(largest, fabs(change))
        if count > 0 and largest > 0:
            # The last term stands for an observation that is yet to come and wants the opposite.
            error = sqrt(max(0.0, squares - total * total / count) + 4 * largest * largest) / count
            mean = total / count + asked.offset
            if fabs(mean) > asked.margin + asked.leeway * largest + STANDARD_ERRORS * error:
                return CLEARLY_FURTHER if mean > 0 else CLEARLY_NEARER
        if self.larger is None:
            return UNCLEAR
        return self.larger.judge(new, new_known, old, old_known, asked)

    cdef int _extend(self, Paths& mode, vector[int]& known) except -1 nogil:
        cdef vector[int]* found = &self.population.distances
        if <int> known.size() == self.start:
            self.population.measure(mode)
            known.insert(known.end(), found.begin(), found.end())
        return 0
