"""Fill the gaps of each path under any law that can score a path, one gap at a time."""

from libc.math cimport exp, floor, log

from sknetpop._core.flat cimport GAP, n_paths, path_at, path_start

import numpy as np

cdef enum:
    # Each gap of a path is tried with this many fillings, and fewer if that would take more than
    # MAX_WORK entries. Three gaps on seven vertices are then exact, and two on twenty.
    MAX_TRIALS = 400
    MAX_WORK = 40_000

# Steps of this size spread the offsets of successive thinnings evenly.
cdef double GOLDEN_STEP = 0.6180339887498949


cdef inline void normalise(vector[double]& logs) noexcept nogil:
    """Turn log weights into probabilities."""
    cdef double top = logs[0], total = 0
    cdef size_t k
    for k in range(logs.size()):
        top = max(top, logs[k])
    for k in range(logs.size()):
        logs[k] = exp(logs[k] - top)
        total += logs[k]
    for k in range(logs.size()):
        logs[k] /= total


cdef inline int order_gaps(
    vector[int]& places, int start, int end, vector[size_t]& order
) except -1 nogil:
    """Gaps that open a path are filled backwards from its first known entry, which says most."""
    cdef size_t n_leading = 0, k
    while n_leading < places.size() and places[n_leading] == start + <int> n_leading:
        n_leading += 1
    if start + <int> n_leading == end:
        n_leading = 0
    for k in range(places.size()):
        order.push_back(n_leading - 1 - k if k < n_leading else k)
    return 0


cdef inline int branch(
    vector[Filling]& fillings, size_t gap, vector[double]& scores
) except -1 nogil:
    """Replace each filling by one for each vertex at ``gap``, which have these scores."""
    cdef size_t n_vertices = scores.size() // fillings.size(), k
    cdef vector[Filling] parents
    cdef vector[double] weights = scores
    parents.swap(fillings)
    for k in range(scores.size()):
        weights[k] += log(parents[k // n_vertices].weight) - parents[k // n_vertices].score
    normalise(weights)
    for k in range(scores.size()):
        if weights[k] > 0:
            fillings.push_back(parents[k // n_vertices])
            fillings.back().vertices[gap] = k % n_vertices
            fillings.back().weight, fillings.back().score = weights[k], scores[k]
    return 0


cdef inline int thin(vector[Filling]& fillings, size_t most, double offset) except -1 nogil:
    """Keep ``most`` fillings, with weights that are right on average.

    The heavy ones all stay, and the others are sampled systematically, as Fearnhead and Clifford
    propose for particle filters on discrete states.
    """
    cdef size_t k, n_heavy = 0, n_before
    cdef double threshold = 1.0 / most, light, reached
    cdef vector[Filling] kept
    if fillings.size() <= most:
        return 0
    while True:
        n_before, n_heavy, light = n_heavy, 0, 0
        for k in range(fillings.size()):
            if fillings[k].weight >= threshold:
                n_heavy += 1
            else:
                light += fillings[k].weight
        if n_heavy <= n_before or n_heavy >= most:
            break
        threshold = light / (most - n_heavy)
    for k in range(fillings.size()):
        reached = offset + min(fillings[k].weight / threshold, 1.0)
        if fillings[k].weight >= threshold or floor(reached) > floor(offset):
            kept.push_back(fillings[k])
            kept.back().weight = max(fillings[k].weight, threshold)
        offset = reached
    fillings.swap(kept)
    return 0


cdef class PathFiller:
    """A subclass sets ``n_vertices``, and has ``_prepare`` and ``_try_vertices``."""

    cdef int _load(self, Corpus data, Py_ssize_t i) except -1:
        self.x = data.observations.at(i)
        if not all([GAP <= entry <= self.n_vertices for entry in self.x.entries]):
            raise ValueError("A code lies outside the vocabulary.")
        if not all([path_at(self.x, j).length for j in range(n_paths(self.x))]):
            raise ValueError("A path is empty.")
        return 0

    cdef int _path_at_turn(self, int turn) noexcept nogil:
        return turn

    cdef int _prepare(self, int j) except -1 nogil:
        """Get ready to score path j, given the other paths."""
        raise NotImplementedError

    cdef int _try_vertices(self, int j, int place, double* scores) except -1 nogil:
        """Write the log probability of path j with each vertex at ``place``."""
        raise NotImplementedError

    def fill(self, Corpus data not None, Py_ssize_t i, bint every_entry, double offset):
        """Return weights for each gap, or for each entry as if it alone were one.

        ``offset``, from 0 to 1, chooses among the fillings of a path that has too many to list.
        """
        cdef int turn, j, place, n_rows = 0
        cdef vector[int] rows, places
        cdef vertex_t truth
        self._load(data, i)
        for truth in self.x.entries:
            rows.push_back(n_rows if every_entry or truth == GAP else -1)
            n_rows += rows.back() >= 0
        cdef double[:, ::1] out = np.zeros((n_rows, self.n_vertices))
        with nogil:
            for turn in range(n_paths(self.x)):
                j = self._path_at_turn(turn)
                places.clear()
                for place in range(path_start(self.x, j), self.x.ends[j]):
                    if rows[place] >= 0:
                        places.push_back(place)
                if places.empty():
                    continue
                self._prepare(j)
                if every_entry or places.size() == 1:
                    for place in places:
                        self._add_law(j, place, 1, &out[rows[place], 0])
                else:
                    self._fill_together(j, places, offset, &out[rows[places[0]], 0])
        return np.asarray(out)

    cdef int _add_law(self, int j, int place, double weight, double* out) except -1 nogil:
        """Add the law of one entry, given the rest of its path."""
        cdef vector[double] law = vector[double](self.n_vertices)
        cdef size_t vertex
        self._try_vertices(j, place, law.data())
        normalise(law)
        for vertex in range(law.size()):
            out[vertex] += weight * law[vertex]
        return 0

    cdef int _fill_together(
        self, int j, vector[int]& places, double offset, double* out
    ) except -1 nogil:
        """Fill one gap after another in all ways, and thin the fillings whenever they are many.

        An open gap cuts the context of what follows, but that only guides the thinning.
        """
        cdef size_t n_vertices = self.n_vertices, n_gaps = places.size(), k, gap
        cdef double cost = <double> n_vertices * n_gaps * path_at(self.x, j).length
        cdef size_t most = <size_t> max(2.0, min(<double> MAX_TRIALS / n_vertices, MAX_WORK / cost))
        cdef vector[Filling] fillings = vector[Filling](1)
        cdef vector[double] scores
        cdef vector[size_t] order
        cdef bint is_exact = True
        cdef int place
        fillings[0].vertices.assign(n_gaps, GAP)
        fillings[0].weight, fillings[0].score = 1, 0
        order_gaps(places, path_start(self.x, j), self.x.ends[j], order)
        for gap in order:
            is_exact &= fillings.size() <= most
            thin(fillings, most, offset)
            offset = (offset + GOLDEN_STEP) % 1
            scores.resize(fillings.size() * n_vertices)
            for k in range(fillings.size()):
                self._put(places, fillings[k])
                self._try_vertices(j, places[gap], &scores[k * n_vertices])
            branch(fillings, gap, scores)
        if not is_exact:
            thin(fillings, most, offset)
        for k in range(fillings.size()):
            self._put(places, fillings[k])
            for gap in range(n_gaps):
                if is_exact:
                    out[gap * n_vertices + fillings[k].vertices[gap]] += fillings[k].weight
                else:
                    self._add_law(j, places[gap], fillings[k].weight, out + gap * n_vertices)
        for place in places:
            self.x.entries[place] = GAP
        return 0

    cdef void _put(self, vector[int]& places, Filling& filling) noexcept nogil:
        cdef size_t gap
        for gap in range(places.size()):
            self.x.entries[places[gap]] = filling.vertices[gap]
