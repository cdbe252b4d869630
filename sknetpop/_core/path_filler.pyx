"""Predict the gaps of a path under any model that can score it with each vertex at one place.

One gap needs only those scores. Several gaps in one path are filled one after another, by a
particle filter on discrete states. Each particle is a partial *filling*. It branches into one child
for each vertex at the next gap, and the children are thinned whenever they are too many, as
Fearnhead and Clifford propose. The result is exact if no thinning was needed.
"""

from libc.math cimport exp, floor, log

from sknetpop._core.flat cimport GAP, n_paths, path_at, path_start

import numpy as np

from sknetpop._core import hiding

cdef enum:
    # Each gap of a path is tried with this many fillings, and fewer if that would take more than
    # MAX_WORK entries. Three gaps on seven vertices are then exact, and two on twenty.
    MAX_TRIALS = 400
    MAX_WORK = 40_000
    # The row of an entry that is not to be predicted.
    NO_ROW = -1

# Steps of this size spread the offsets of successive thinnings evenly.
cdef double GOLDEN_STEP = hiding.GOLDEN_STEP


cdef inline void softmax(vector[double]& values) noexcept nogil:
    """Turn log weights into probabilities, in place."""
    cdef double largest = values[0]
    cdef double total = 0
    cdef size_t k
    for k in range(values.size()):
        largest = max(largest, values[k])
    for k in range(values.size()):
        values[k] = exp(values[k] - largest)
        total += values[k]
    for k in range(values.size()):
        values[k] /= total


cdef inline int order_gaps(
    vector[int]& places, int start, int end, vector[size_t]& order
) except -1 nogil:
    """Choose the order in which to fill the gaps at ``places``, of a path from start to end.

    They are filled from left to right. But a run of gaps that opens the path is filled backwards
    from the first known entry, since that entry is the best evidence about them.
    """
    cdef size_t n_leading = 0
    cdef size_t k
    while n_leading < places.size() and places[n_leading] == start + <int> n_leading:
        n_leading += 1
    if start + <int> n_leading == end:  # The path has no known entry.
        n_leading = 0
    for k in range(n_leading):
        order.push_back(n_leading - 1 - k)
    for k in range(n_leading, places.size()):
        order.push_back(k)
    return 0


cdef inline int branch(
    vector[Filling]& fillings, size_t gap, vector[double]& scores
) except -1 nogil:
    """Replace each filling by a child for each vertex at ``gap``.

    ``scores`` has the log probability of the path for each filling and each vertex. A child's
    weight is its parent's, times the ratio of their two probabilities.
    """
    cdef size_t n_vertices = scores.size() // fillings.size()
    cdef size_t child, parent
    cdef vector[Filling] parents
    cdef vector[double] weights = scores
    parents.swap(fillings)
    for child in range(scores.size()):
        parent = child // n_vertices
        weights[child] += log(parents[parent].weight) - parents[parent].score
    softmax(weights)
    for child in range(scores.size()):
        if weights[child] > 0:
            fillings.push_back(parents[child // n_vertices])
            fillings.back().vertices[gap] = child % n_vertices
            fillings.back().weight = weights[child]
            fillings.back().score = scores[child]
    return 0


cdef inline double thinning_threshold(vector[Filling]& fillings, size_t n_kept) noexcept nogil:
    """Find the t at which the chances min(weight / t, 1) of all fillings sum to ``n_kept``."""
    cdef double threshold = 1.0 / n_kept
    cdef double light_weight
    cdef size_t n_heavy = 0
    cdef size_t n_heavy_before, k
    while True:
        n_heavy_before = n_heavy
        n_heavy = 0
        light_weight = 0
        for k in range(fillings.size()):
            if fillings[k].weight >= threshold:
                n_heavy += 1
            else:
                light_weight += fillings[k].weight
        if n_heavy <= n_heavy_before or n_heavy >= n_kept:
            return threshold
        # The light fillings share the places that the heavy ones leave.
        threshold = light_weight / (n_kept - n_heavy)


cdef inline int thin(vector[Filling]& fillings, size_t n_kept, double offset) except -1 nogil:
    """Keep ``n_kept`` fillings, with weights that are unbiased over a uniform ``offset``.

    Those that are heavier than a threshold all stay as they are. The others are sampled
    systematically, and each one that stays gets the threshold for its weight.
    """
    cdef vector[Filling] kept
    cdef double threshold, next_position
    cdef double position = offset
    cdef size_t k
    if fillings.size() <= n_kept:
        return 0
    threshold = thinning_threshold(fillings, n_kept)
    for k in range(fillings.size()):
        # A light filling stays if the running sum of the chances passes a whole number.
        next_position = position + min(fillings[k].weight / threshold, 1.0)
        if fillings[k].weight >= threshold or floor(next_position) > floor(position):
            kept.push_back(fillings[k])
            kept.back().weight = max(fillings[k].weight, threshold)
        position = next_position
    fillings.swap(kept)
    return 0


cdef class PathFiller:
    """Predicts the gaps of an observation, one path at a time.

    A subclass sets ``n_vertices``, and implements ``_prepare`` and ``_try_vertices``. A *place* is
    an index into the entries of the whole observation ``x``.
    """

    cdef int _load(self, Corpus data, Py_ssize_t i) except -1:
        """Copy observation i into ``x``, and check what the kernels take on trust."""
        self.x = data.observations.at(i)
        if not all([GAP <= entry <= self.n_vertices for entry in self.x.entries]):
            raise ValueError("A code lies outside the vocabulary.")
        if not all([path_at(self.x, j).length > 0 for j in range(n_paths(self.x))]):
            raise ValueError("A path is empty.")
        return 0

    cdef int _path_at_turn(self, int turn) noexcept nogil:
        """Return the path to fill at this turn. A subclass may prefer another order."""
        return turn

    cdef int _prepare(self, int j) except -1 nogil:
        """Get ready to score path j, given the other paths."""
        raise NotImplementedError

    cdef int _try_vertices(self, int j, int place, double* scores) except -1 nogil:
        """Write the log probability of path j with each vertex at ``place``."""
        raise NotImplementedError

    def fill(self, Corpus data not None, Py_ssize_t i, bint every_entry, double offset):
        """Return a row of weights over the vertices for each gap of observation i.

        With ``every_entry``, there is a row for each entry, as if it alone were a gap. ``offset``,
        from 0 to 1, chooses among the fillings of a path that has too many to list.
        """
        cdef int turn, j, place
        cdef int n_rows = 0
        cdef vector[int] row_of_place, places
        cdef vertex_t entry
        self._load(data, i)
        for entry in self.x.entries:
            if every_entry or entry == GAP:
                row_of_place.push_back(n_rows)
                n_rows += 1
            else:
                row_of_place.push_back(NO_ROW)
        cdef double[:, ::1] out = np.zeros((n_rows, self.n_vertices))
        with nogil:
            for turn in range(n_paths(self.x)):
                j = self._path_at_turn(turn)
                places.clear()
                for place in range(path_start(self.x, j), self.x.ends[j]):
                    if row_of_place[place] != NO_ROW:
                        places.push_back(place)
                if places.empty():
                    continue
                self._prepare(j)
                if every_entry or places.size() == 1:
                    for place in places:
                        self._add_law(j, place, 1, &out[row_of_place[place], 0])
                else:
                    self._fill_together(j, places, offset, &out[row_of_place[places[0]], 0])
        return np.asarray(out)

    cdef int _add_law(self, int j, int place, double weight, double* out) except -1 nogil:
        """Add to ``out`` the law of one entry given the rest of its path, times ``weight``."""
        cdef vector[double] law = vector[double](self.n_vertices)
        cdef size_t vertex
        self._try_vertices(j, place, law.data())
        softmax(law)
        for vertex in range(law.size()):
            out[vertex] += weight * law[vertex]
        return 0

    cdef int _fill_together(
        self, int j, vector[int]& places, double offset, double* out
    ) except -1 nogil:
        """Run the particle filter over the gaps of path j, and write a row of ``out`` for each.

        A gap that is still open hides part of the context of the entries after it, so the scores of
        partial fillings are approximate. They only guide the thinning, and cancel in the end.
        """
        cdef size_t n_vertices = self.n_vertices
        cdef size_t n_gaps = places.size()
        cdef double work_per_filling = <double> n_vertices * n_gaps * path_at(self.x, j).length
        cdef double affordable = min(<double> MAX_TRIALS / n_vertices, MAX_WORK / work_per_filling)
        cdef size_t n_kept = <size_t> max(2.0, affordable)
        cdef vector[Filling] fillings = vector[Filling](1)
        cdef vector[double] scores
        cdef vector[size_t] order
        cdef bint is_exact = True
        cdef size_t k, gap
        cdef int place
        fillings[0].vertices.assign(n_gaps, GAP)
        fillings[0].weight = 1
        fillings[0].score = 0
        order_gaps(places, path_start(self.x, j), self.x.ends[j], order)
        for gap in order:
            if fillings.size() > n_kept:
                is_exact = False
                thin(fillings, n_kept, offset)
            offset = (offset + GOLDEN_STEP) % 1
            scores.resize(fillings.size() * n_vertices)
            for k in range(fillings.size()):
                self._put(places, fillings[k])
                self._try_vertices(j, places[gap], &scores[k * n_vertices])
            branch(fillings, gap, scores)

        if is_exact:
            for k in range(fillings.size()):
                for gap in range(n_gaps):
                    out[gap * n_vertices + fillings[k].vertices[gap]] += fillings[k].weight
        else:
            # A few fillings would leave most vertices with no weight. So each one contributes the
            # whole law of a gap, given its vertices at the other gaps.
            thin(fillings, n_kept, offset)
            for k in range(fillings.size()):
                self._put(places, fillings[k])
                for gap in range(n_gaps):
                    self._add_law(j, places[gap], fillings[k].weight, out + gap * n_vertices)
        for place in places:
            self.x.entries[place] = GAP
        return 0

    cdef void _put(self, vector[int]& places, Filling& filling) noexcept nogil:
        """Write the vertices of a filling into the gaps of ``x``."""
        cdef size_t gap
        for gap in range(places.size()):
            self.x.entries[places[gap]] = filling.vertices[gap]
